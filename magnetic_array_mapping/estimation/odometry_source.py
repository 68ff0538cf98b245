"""Poses from odometry: their nodes and factors, and the size of their drift."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..poses.drift_rates import USUAL_RATES, DriftRates
from ..poses.odometry_model import STEADY_ERRORS, USUAL_HEIGHT_RATE, jitter_rates
from ..poses.planar import planar, xy
from ..survey.keyframes import Keyframes
from .factors.linearised import Rows
from .factors.odometry import RATE_OF_AXIS, Steps, odometry_rows, slip_weights, steady_terms
from .factors.priors import Choice
from .field_prior import FieldPrior
from .nodes import Nodes
from .posterior import Posterior
from .unknowns import Terms

LEAST_RATE = 1e-4
_USUAL = np.array([USUAL_RATES.position, USUAL_HEIGHT_RATE, USUAL_RATES.heading])
_LEVEL = 0.1  # metres; odometry whose height changes less knows that it is on a floor
_RATE_SPREAD = 1.5  # of a rate's log, about the one that is expected
_PRICE = 3.0  # in log likelihood, of a steady error that is larger than usual
_MOST_HIDDEN = 2.0  # times the usual drift of the heading; twice that for an array, which checks it
_NEWTON_STEPS = 6


class OdometrySource:
    def __init__(
        self,
        keyframes: Keyframes,
        rows: Ints,
        travel: Floats,
        expected: DriftRates,
        is_given: tuple[bool, bool] = (False, False),
    ) -> None:
        """`is_given` says whether the rates of position and heading are known."""
        climbs = np.ptp(keyframes.positions[:, 2]) > _LEVEL
        directions = np.eye(6)[:, [0, 1, 2, 5] if climbs else [0, 1, 5]]
        followed = np.ones((len(rows), 6))
        followed[~keyframes.oriented[rows], 3:] = 0.0
        pieces = keyframes.recordings()[rows]
        self.nodes = Nodes(
            rows, pieces, travel[rows], np.tile(directions, (len(rows), 1, 1)), followed
        )
        self.path = keyframes
        """The keyframes, which start anew where the odometry does."""
        # Only an array's own size shows the scale. Without it, any misfit would pass for evidence.
        self._has_ruler = bool(np.ptp(keyframes.offsets[-1, :, :2], axis=0).any())
        self.steps = Steps.of(keyframes, self.nodes)
        height = USUAL_HEIGHT_RATE if expected.position else 0.0
        self._expected = np.maximum([expected.position, height, expected.heading], LEAST_RATE)
        self.is_learned: Bools = np.array([not is_given[0], climbs and height > 0, not is_given[1]])
        jitter = np.r_[jitter_rates(keyframes.positions, keyframes.recordings()), 0.0]
        self.rates = self._expected = np.maximum(self._expected, jitter * self.is_learned)
        """Of position, height and heading, per root metre."""
        # Odometry that is said to have no random drift has no steady one either.
        names = [
            name
            for name, error in STEADY_ERRORS.items()
            if (expected.heading if error.is_of_heading else expected.position)
            and (climbs or name != "climb")
        ]
        self.terms = steady_terms(int(pieces[-1]) + 1, names)

    def rows(self, poses: Floats, terms: Terms) -> Rows:
        rows = odometry_rows(self.steps, self.nodes, self.nodes.moves(poses), terms, self.rates)
        return rows.weighted(slip_weights(rows))

    def along_arcs(self, step: Floats) -> Floats:
        """By the exponential map, so that a large turn of the path does not stretch it."""
        moves = step.reshape(len(self.nodes), -1).copy()
        half = moves[:, -1] / 2
        moves[:, :2] = xy(planar(moves) * np.exp(1j * half) * np.sinc(half / np.pi))
        return moves.ravel()

    def choices(self) -> dict[str, Choice]:
        """A steady error is as small as the random drift suggests, unless it shows clearly."""
        choices, sizes = {}, self._typical() / _USUAL
        for term in self.terms:
            error, size = STEADY_ERRORS[term.name], sizes[2]
            if term.name == "climb":
                size = self.rates[1] / _USUAL[1]
            elif not error.is_of_heading:
                size = min(self.rates[0] / _USUAL[0], 1.0 if term.name == "scale_error" else np.inf)
            usual = min(error.usual / error.large * size, 1.0)
            may_be_large = self._has_ruler or term.name != "scale_error"
            choices[term.name] = Choice((usual, 1.0) if may_be_large else (usual,), _PRICE)
        return choices

    def learn(self, posterior: Posterior, prior: FieldPrior) -> None:
        """One step of restricted maximum likelihood."""
        squares, checked = (
            np.bincount(RATE_OF_AXIS, each.sum(axis=0))
            for each in (posterior.residuals() ** 2, posterior.covariances[1].clip(0.0))
        )
        typical, change = np.log(self._typical() / self.rates), np.zeros(3)
        for _ in range(_NEWTON_STEPS):
            shrunk = squares * np.exp(-2 * change)
            slope = shrunk - checked - (change - typical) / _RATE_SPREAD**2
            change += np.clip(slope / (2 * shrunk + _RATE_SPREAD**-2), -0.5, 0.5)
        before = self.rates
        self.rates = np.maximum(before * np.exp(change * self.is_learned), LEAST_RATE)
        # The readings' own errors of direction can stand in for the heading's, and so hide them.
        usual = self._typical()[2]
        most = _MOST_HIDDEN * (1 + self._has_ruler) * usual
        hidden = np.clip(prior.heading_rate * self.is_learned[2], usual, most)
        self.rates[2] = max(self.rates[2], hidden)

    def steady_errors(self, terms: Terms) -> list[dict[str, float]]:
        """Each piece's, by their names in the report."""
        count = self.nodes.pieces[-1] + 1
        columns: dict[str, Floats] = {}
        for name in STEADY_ERRORS:
            keys = [f"{name}_x", f"{name}_y"] if name == "velocity_bias" else [name]
            values = terms.values(name) if name in terms else np.zeros(count * len(keys))
            columns |= dict(zip(keys, values.reshape(count, -1).T, strict=True))
        return [{key: float(values[k]) for key, values in columns.items()} for k in range(count)]

    def _typical(self) -> Floats:
        """Odometry whose positions prove better than expected has a better heading too."""
        share = min(self.rates[0] / self._expected[0], 1.0) if self.is_learned[2] else 1.0
        return np.asarray(self._expected * [1.0, 1.0, share])
