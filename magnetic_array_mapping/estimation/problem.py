"""The one least-squares problem: its unknowns, its factors, and a Gauss-Newton step."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gp.learning import CLEAR_GAIN
from ..survey.keyframes import Keyframes
from .calibration.errors import SteadyErrors
from .calibration.responses import OF_SENSORS
from .calibration.terms import time_spans
from .factors.field import FieldFactor
from .factors.linearised import Piece, Rows
from .factors.priors import Choice, Widths
from .factors.sensors import sensor_pieces
from .factors.ties import Ties, tie_rows
from .field_prior import FieldPrior
from .measured_source import MeasuredSource
from .neighbourhoods import Neighbourhoods, neighbourhoods_of
from .nodes import Samples, moved
from .odometry_source import OdometrySource
from .pace import Pace, Step, bending_between
from .posterior import Posterior
from .prior_learning import learned
from .readings import Readings, Sensing
from .unknowns import Term, Terms

_WITHIN_REACH = 0.5  # length scales by which two passes may miss, for the field to tie them
_REACH_OF_ONE = 0.35  # the same for a lone magnitude, which many nearby places share
_EARTH_STD = 100.0  # microtesla
_CALIBRATION = Choice((0.0, 0.03, 0.2, 1.0), 2 * CLEAR_GAIN)


class Problem:
    def __init__(
        self,
        keyframes: Keyframes,
        source: OdometrySource | MeasuredSource,
        rows: Ints,
        prior: FieldPrior,
        calibration: Sequence[Term] = (),
    ) -> None:
        self.keyframes, self.source, self.nodes, self.prior = keyframes, source, source.nodes, prior
        self.samples = self.nodes.samples(rows, keyframes.positions)
        """The keyframes whose readings are used."""
        self._sensing = Sensing(keyframes, self.samples, prior)
        self.calibrating = [term.name for term in calibration]
        earth = Term("earth", _EARTH_STD * np.eye(prior.channels))
        self.terms = Terms([earth, *source.terms, *calibration], self.nodes.size)
        self.poses = np.zeros(self.nodes.size)
        self.widths: Widths = {"earth": 1.0} | dict.fromkeys(self.calibrating, 0.0)
        self.ties = Ties.none()
        self.frames = np.zeros(self.nodes.pieces[-1] + 1, np.int64)
        """For each piece, the number of the frame that it is in. Only those of one can meet."""
        self.disagreements: dict[str, float] = {}
        self._field: list[Piece] = []
        self.misfits = np.zeros(0)
        self.pace = Pace()
        self.is_wary = False
        """If set, the field ties only passes that even the poorest odometry leaves in its reach."""
        self.learns_prior = True
        self.on_trial: Widths = {}
        """Terms that keep these widths, whatever the evidence for them."""
        self.linearised_at = self.unknowns
        self.neighbourhoods: Neighbourhoods
        self.posterior: Posterior

    def begin(self) -> None:
        """With the posterior that the poses have without the field."""
        mean = self.readings().values[self.frames[self.samples.pieces] == 0].mean(axis=(0, 1))
        self.terms.unknowns[self.terms.slots["earth"]] = mean / _EARTH_STD
        self._field, self.pace = [], Pace()
        known = dict.fromkeys(self.calibrating, 0.0)
        chain = self.source.rows(self.poses, self.terms)
        for name, choice in self.source.choices().items():
            self.widths.setdefault(name, choice.widths[0])
        self.posterior = self.posterior_with(chain).given(self.widths | known)

    def start_over(self, name: str, values: Floats, prior: FieldPrior) -> None:
        """From these values of one term, and with no other correction."""
        self.widths |= dict.fromkeys(self.calibrating, 0.0) | {name: 1.0}
        self.go_to(0 * self.unknowns)
        self.terms.unknowns[self.terms.slots[name]] = np.linalg.solve(
            self.terms.bases[name], values
        )
        self.prior = prior

    @property
    def moves(self) -> Floats:
        return self.nodes.moves(self.poses)

    @property
    def places(self) -> Floats:
        """(n, 3) the nodes' corrected positions."""
        return self.keyframes.positions[self.nodes.rows] + self.moves[:, :3]

    def errors(self) -> SteadyErrors:
        spans, sensors = time_spans(self.keyframes), self.keyframes.present.shape[1]
        errors = replace(SteadyErrors.none(sensors, len(spans), self.prior.channels), spans=spans)
        for name, values in errors.by_name().items():
            if name in self.terms:
                values.flat[:] = self.terms.values(name)
        return errors

    def sensor_offsets(self) -> Floats:
        if "sensor_offsets" in self.terms:
            return self.terms.values("sensor_offsets")
        return np.zeros(self.keyframes.present.shape[1])

    def readings(self, disturbance: Floats | float = 0.0) -> Readings:
        moves = self.samples.moves(self.moves + disturbance)
        return self._sensing.read(moves, self.errors(), self.sensor_offsets())

    def is_within_reach(self, later: Ints, earlier: Ints) -> Bools:
        """Whether the field may tie (B,) nodes to (B, k) others."""
        pieces = self.nodes.pieces
        has_one_frame = self.frames[pieces[earlier]] == self.frames[pieces[later, None]]
        if isinstance(self.source, MeasuredSource):
            return np.asarray(has_one_frame)
        draws = (self.generous_draws() if self.is_wary else self.posterior.draws)[
            :, [0, 1, 2, 5]
        ].astype(np.float32)
        places = self.places
        squares = np.empty(earlier.shape)
        for column, others in enumerate(earlier.T):
            misses, arms = draws[others, :3] - draws[later, :3], places[others] - places[later]
            misses[:, :2] -= (arms[:, [1, 0]] * [-1, 1])[..., None] * draws[later, None, 3]
            squares[:, column] = np.einsum("bad,bad->b", misses, misses) / draws.shape[2]
        is_scalar = self.prior.channels == len(self._sensing.compression.placing) == 1
        reach = (_REACH_OF_ONE if is_scalar else _WITHIN_REACH) * self.prior.length_scale
        return np.asarray(has_one_frame & (squares < reach**2))

    def corrected(self, starts: Bools | None = None) -> Keyframes:
        """The keyframes as they were really read. `starts` take the place of theirs."""
        keyframes = self.errors().corrected(moved(self.keyframes, self.keyframe_moves()))
        return keyframes if starts is None else replace(keyframes, starts=starts)

    def keyframe_moves(self) -> Floats:
        return self.every_keyframe.moves(self.moves)

    @cached_property
    def every_keyframe(self) -> Samples:
        return self.nodes.samples(np.arange(len(self.keyframes)), self.keyframes.positions)

    def generous_draws(self) -> Floats:
        """(n, 6, k) errors that the moves would have if the odometry were as poor as any."""
        widest = self.widths | {k: choice.widths[-1] for k, choice in self.source.choices().items()}
        return self.posterior.drawn(self.posterior.terms.solved(widest)[1])

    def retie(self, ties: Ties) -> None:
        """The path follows the new ties before the field is asked which passes are near."""
        self.ties = ties
        self.pace.note_ties()

    def would_link_more(self) -> bool:
        pace = copy(self.pace)
        self.connect()
        more, self.pace = self.pace.has_more_links(pace.linked_share), pace
        return more

    def connect(self, first: int = 0) -> None:
        """Choose what each block of nodes is predicted from."""
        if self.pace.is_bent:
            return
        samples, points, length = self.samples, self.readings().points, self.prior.length_scale

        def may_tie(later: Ints, earlier: Ints) -> Bools:
            return self.is_within_reach(samples.beside[later, 0], samples.beside[earlier, 0])

        self.neighbourhoods = neighbourhoods_of(samples, points, length, may_tie, first)
        self.pace.note_links(float(self.neighbourhoods.is_linked.mean()))

    def learn_prior(self) -> None:
        """On a draw from the poses' posterior. Their best values would hide some of the noise."""
        if not self.learns_prior:
            return
        readings = self.readings(self.posterior.draws[..., 0] if self._field else 0.0)
        earth = self.terms.values("earth")
        self.prior = learned(self.prior, readings, self.neighbourhoods.members, earth)
        self._sensing.compression.fit_to(self.prior)

    def learn_pose_noise(self) -> None:
        """Not while the path follows ties: they are loose, so any odometry would seem too good."""
        if not self.pace.is_bent:
            self.source.learn(self.posterior, self.prior)

    def linearise(self) -> None:
        """The factors of the readings, which are the costly ones."""
        readings, own = self.readings(), self._of_sensors
        # The sensors' many terms join the field's factor only once their own factor shows them.
        names = [name for name in self.calibrating if name not in own or self.widths[name]]
        self._field, self.misfits = self.field_factor(readings, names).linearised(
            self.neighbourhoods
        )
        self._field += self.sensor_costs(readings)

    def field_factor(self, readings: Readings, calibrating: Sequence[str]) -> FieldFactor:
        samples, compression = self.samples, self._sensing.compression
        places, directions = samples.interpolated(self.places), samples.directions(self.moves)
        return FieldFactor(
            samples,
            places,
            directions,
            readings,
            compression,
            self.prior.pruned(),
            self.terms,
            self.errors(),
            calibrating,
            isinstance(self.source, OdometrySource),
        )

    def sensor_costs(self, readings: Readings) -> list[Piece]:
        if not (names := self._of_sensors):
            return []
        return sensor_pieces(readings, self._sensing.compression, self.terms, self.errors(), names)

    @property
    def _of_sensors(self) -> list[str]:
        has_rest = self._sensing.compression.leaves_a_rest
        return [name for name in self.calibrating if has_rest and name in OF_SENSORS]

    def posterior_with(self, chain: Rows, *priors: Rows) -> Posterior:
        """Under the last linearisation, with these factors of the pose source."""
        others = [*self._field, *(piece for rows in priors for piece in rows.pieces(1))]
        if len(self.ties):
            others += tie_rows(self.ties, self.nodes, self.moves).pieces(1)
        return Posterior(self.nodes, self.places, self.terms, chain, others)

    def solve(self) -> None:
        """The posterior under the last linearisation, with the terms' priors that it bears out."""
        self.posterior = self.posterior_with(self.source.rows(self.poses, self.terms))
        choices = self.source.choices()
        for name, choice in choices.items():
            self.widths[name] = choice.widths[-1 if self.widths[name] == 1.0 else 0]
        self._choose(choices)

    def _choose(self, of_source: dict[str, Choice]) -> None:
        """A wider prior needs the more evidence, the more the places differ on its term."""
        plain = of_source | dict.fromkeys(self.calibrating, _CALIBRATION)
        plain |= {name: Choice((width,), 0.0) for name, width in self.on_trial.items()}
        choices, self.disagreements, self.widths = dict(plain), {}, self.widths | self.on_trial
        while True:
            self.widths = self.posterior.terms.chosen(self.widths, choices)
            self.posterior.given(self.widths)
            wide = {name for name in self.calibrating if self.widths[name]}
            if not (new := wide - self.disagreements.keys()):
                return
            for name in new:
                self.disagreements[name] = self.posterior.disagreement(self.terms.slots[name])
                choices[name] = replace(
                    plain[name], price=plain[name].price * self.disagreements[name]
                )

    @property
    def unknowns(self) -> Floats:
        return np.r_[self.poses, self.terms.unknowns]

    def go_to(self, unknowns: Floats) -> None:
        self.poses, self.terms.unknowns = np.split(unknowns.copy(), [self.nodes.size])
        for name, width in self.widths.items():
            self.terms.unknowns[self.terms.slots[name]] *= width > 0

    def take(self, step: Floats) -> None:
        """From the point of the last linearisation."""
        of_poses, of_terms = np.split(step, [self.nodes.size])
        self.go_to(self.linearised_at + np.r_[self.source.along_arcs(of_poses), of_terms])

    def advance(self) -> Step:
        """Take the posterior's step."""
        before, step = self.readings(), self.posterior.step
        step = step * self.pace.share_of(self.nodes.moves(step))
        self.linearised_at = self.unknowns
        self.take(step)
        bending = bending_between(before, self.readings(), self.neighbourhoods.filled)
        slots = [self.terms.slots[name] for name in self.calibrating if self.widths[name]]
        surprise = self.posterior.surprise(step, slots)
        return self.pace.taken(self.nodes.moves(step), bending / self.prior.length_scale, surprise)
