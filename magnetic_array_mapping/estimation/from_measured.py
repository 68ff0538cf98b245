"""Runs the estimator on poses that are measured in the map's frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..poses.travel import smooth_travel
from ..survey.keyframes import Keyframes
from .calibration.lag_search import long_lag
from .calibration.responses import OF_SENSORS
from .calibration.sampling import sampled
from .compression import point_count
from .correlated_errors import Correlation, learn_correlation, steady_travel
from .estimate import Estimate
from .estimator import Rounds, minimise
from .field_prior import FieldPrior
from .measured_source import MeasuredSource
from .posing import guessed_prior, sample_rows
from .problem import Problem
from .unknowns import Term

_FIRST_LOOK, _CLOSE_LOOK = 1200, 5000  # virtual sensors; a clean survey pays only for the first
_POOR_FIT = 0.1  # the noise over the signal, past which a long lag is looked for
# Metres of pose error, from which passes differ by more than most terms could explain. What is
# fitted then is their own errors. Only what shows within a frame, or at every turn, is looked for.
_ROUGH, _SEEN_ANYWAY = 0.4, {"bias", "sensor_offsets", *OF_SENSORS}
_ALIKE = {"lag", "mount_position"}
_STEPS_AN_ERROR = 2.0  # samples; the path between them follows only errors that last longer


@dataclass(frozen=True)
class Measured:
    keyframes: Keyframes
    covariances: Floats
    """(N, 6, 6) of the poses, as far as the survey can show their errors."""
    channels: int
    max_rounds: int

    def calibrate(self, terms: Sequence[Term]) -> Estimate:
        """From a sample of the places where passes meet."""
        prior = guessed_prior(self.keyframes, self.channels)
        travel = smooth_travel(self.keyframes.positions, self.keyframes.recordings())
        rows = sample_rows(self.keyframes, travel, prior)
        if np.median(self.covariances[:, [0, 1], [0, 1]]) > _ROUGH**2:
            terms = [term for term in terms if term.name in _SEEN_ANYWAY]
        # Errors that last along the path would hold those of the terms at first, and hide them.
        plain = prior.with_lasting_noise(0.0)
        problem = self._problem(self._sample(rows, prior, _FIRST_LOOK), rows, travel, plain, terms)
        rounds = self._minimise(problem)
        if any(problem.widths.get(name) for name in _ALIKE):
            # Either can stand in for the other, so far from the truth that no gradient shows it.
            problem.on_trial = dict.fromkeys(_ALIKE & problem.widths.keys(), 1.0)
            minimise(problem, self.max_rounds, for_terms=True)
        if problem.terms.unknowns[self.channels :].any():
            first, prior = problem, problem.prior.with_lasting_noise(problem.prior.error_std / 2)
            problem = self._problem(
                self._sample(rows, prior, _CLOSE_LOOK), rows, travel, prior, terms
            )
            problem.terms.unknowns, problem.widths = first.terms.unknowns, first.widths
            rounds = minimise(problem, self.max_rounds, for_terms=True)
        return Estimate.of_calibration(problem, rounds)

    def correlate(self, prior: FieldPrior) -> tuple[Correlation, Estimate] | None:
        """For calibrated keyframes, under the map's own prior: one that is learned here would take
        the errors for the readings'. None if the errors are independent."""
        travel, every = steady_travel(self.keyframes.positions), np.arange(len(self.keyframes))
        problem = self._problem(self._sample(every, prior, _CLOSE_LOOK // 2), every, travel, prior)
        problem.learns_prior = False
        minimise(problem, self.max_rounds)
        if (found := learn_correlation(problem)) is None:
            return None
        rows = sample_rows(self.keyframes, travel, problem.prior)
        problem = self._problem(rows, rows, travel, problem.prior, correlation=found)
        problem.learns_prior = False
        rounds = minimise(problem, self.max_rounds)
        step = travel[-1] / len(rows)
        covariances = problem.posterior.covariances[0] * found.unaveraged_share(travel)
        estimate = Estimate.of(problem, rounds, covariances, np.ones(len(every), bool))
        if not found.is_certain or found.length < _STEPS_AN_ERROR * step:
            estimate = replace(estimate, keyframes=self.keyframes)
        return found, estimate

    def _minimise(self, problem: Problem) -> Rounds:
        """Again from a far lag, if the readings still disagree and would not there."""
        guess = problem.prior
        rounds, prior = minimise(problem, self.max_rounds, for_terms=True), problem.prior
        if "lag" not in problem.terms or prior.error_std < _POOR_FIT * prior.signal_std:
            return rounds
        if not (leap := long_lag(problem.errors().corrected(self.keyframes), prior.length_scale)):
            return rounds
        lag = problem.terms.values("lag") + leap
        problem.start_over("lag", lag, guess)
        return minimise(problem, self.max_rounds, for_terms=True)

    def _sample(self, rows: Ints, prior: FieldPrior, points: int) -> Ints:
        keyframes = self.keyframes
        count = points // point_count(int(keyframes.present.any(axis=0).sum()))
        places, recordings = keyframes.positions[rows], keyframes.recordings()[rows]
        return rows[sampled(places, recordings, prior.length_scale, count)]

    def _problem(
        self,
        rows: Ints,
        among: Ints,
        travel: Floats,
        prior: FieldPrior,
        terms: Sequence[Term] = (),
        correlation: Correlation | None = None,
    ) -> Problem:
        """A piece ends wherever the rows skip one of those that they were taken from."""
        steps = np.diff(np.searchsorted(among, rows) + self.keyframes.recordings()[rows])
        pieces = np.r_[0, np.cumsum(steps > 1)]
        source = MeasuredSource(self.covariances[rows], rows, pieces, travel[rows])
        if correlation:
            source.length, source.scale = correlation.length, correlation.scale
        return Problem(self.keyframes, source, rows, prior, terms)
