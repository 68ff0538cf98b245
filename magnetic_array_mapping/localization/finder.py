"""Weighs hypotheses against each other and against the background, and says which one holds."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..arrays import Bools, Floats
from .atlas import MAPPED, Chart
from .background import Background, first_log_likelihood
from .hypotheses import BIAS, Hypotheses
from .kalman import Kalman
from .motion import Motion
from .seeker import Seeker
from .steps import Step

STRIDE = 0.4  # length scales between the steps that it is given: each then tells something new
_WINDOW, _LEAST_WINDOW = 8, 4  # steps that a search lays over the map
_MOST_HYPOTHESES = 48
# Of the lasting errors' variance. They are smallest where the field is calm, and only there is
# evidence scarce. Where they are larger, the filter allows for them as it does for steel.
_CALM_SHARE = 0.25
_PROBATION = 2.7  # length scales: chance fits a smooth field for a while, and seldom for this long
_ONE_NUMBER = 0.5  # what travel counts for with one magnitude, which chance fits for longer
_ELSEWHERE = 0.5, 1.0  # metres, or radians, between two hypotheses that contradict each other

# Scores, which are log odds.
_FOUND, _SURE, _LOST, _LEAST_FOLLOWED = 5.0, 25.0, 0.0, -4.0
_DOUBTED = 20.0  # below this, the search goes on beside the followed hypothesis
_OFF_THE_MAP = 10.0  # the most there: nothing would show that the robot had been carried off
_LEAD = 5.0  # over all rivals together
_HOPELESS = 25.0  # behind the best
_ALIKE = 2.0  # in a step, between places that are the same but for how the map was sampled
_WORST_STEP = -5.0  # the building may have changed, so no one step refutes a hypothesis
_UNPROVEN = 0.5  # for each step off the map below that, or a weak hypothesis would stay for ever


class Finder:
    def __init__(self, chart: Chart, motion: Motion, patience: float, bias: Floats) -> None:
        self._chart, self._patience, self.bias = chart, patience, bias
        self._kalman = Kalman(chart, chart.rough, motion, _CALM_SHARE)
        self._seeker = Seeker(chart, self._kalman.lasting_covariance)
        self._background = Background(chart)
        self._window: deque[tuple[Step, float]] = deque(maxlen=_WINDOW)
        self._is_proven = False
        self.hypotheses = Hypotheses.around(np.zeros((0, 4)), np.eye(4), bias, 0.0, np.eye(1))
        """The best first. They stand at `step`."""
        self.step: Step | None = None
        self.is_sure = False
        """Whether the followed hypothesis holds."""

    @property
    def followed(self) -> Hypotheses:
        """One, or none before the robot is first found."""
        return self.hypotheses[self.hypotheses.is_followed]

    def follow(self, given: Hypotheses, step: Step) -> None:
        """Begin with one hypothesis that the user vouches for."""
        given.scores[:], given.is_followed[:] = 2 * _FOUND, True
        self.hypotheses, self.step, self.is_sure = given, step, True

    def add(self, step: Step) -> None:
        last, self.step = self.step or step, step
        if step.follows_leap:
            self._window.clear()
            self._seeker.refresh()
        background = self._background.log_likelihood(step.values - step.bias_response @ self.bias)
        self._window.append((step, background))
        if len(self.hypotheses):
            self._weigh(self.hypotheses, last, step, background)
        if self._has_doubt() and len(self._window) >= _LEAST_WINDOW and self._seeker.is_due():
            self._search()
        if len(self.hypotheses):
            self._prune()
        if len(self.hypotheses):
            self._decide()

    def _weigh(self, hypotheses: Hypotheses, last: Step, step: Step, background: float) -> None:
        fit, is_followed = self._kalman.advance(hypotheses, last, step), hypotheses.is_followed
        travel = step.travel - last.travel
        # Off the map, a hypothesis says no more than the background does.
        mapped = np.sqrt(np.clip(fit.information / MAPPED - 1, 0.0, 1.0))
        is_contradicted = fit.is_contradicted & (mapped > 0)
        most = np.where(is_contradicted, 0.0, np.inf)
        gains = mapped * np.clip(fit.log_likelihoods - background, _WORST_STEP, most)
        gains -= _UNPROVEN * ((mapped == 0) & (hypotheses.scores < _OFF_THE_MAP))
        is_fitting = (hypotheses.fitted >= _PROBATION) & ~is_contradicted & (gains > 0)
        best = gains.max(initial=0.0, where=is_fitting)
        gains[is_fitting & (gains > best - _ALIKE)] = best
        if self.is_sure:
            gains = np.where(is_followed, self._patient(gains, is_contradicted, travel), gains)
        scores = np.minimum(hypotheses.scores + gains, np.where(mapped > 0, np.inf, _OFF_THE_MAP))
        if step.follows_leap:  # unless the map has that leap too
            scores[is_followed & fit.is_contradicted] = _LEAST_FOLLOWED
        hypotheses.scores[:] = np.maximum(scores, np.where(is_followed, _LEAST_FOLLOWED, -np.inf))

        fitted, counts = hypotheses.fitted, fit.information > self._chart.well_mapped
        pace = _ONE_NUMBER if step.values.size == 1 else 1.0
        gained = fitted + pace * counts * travel / self._chart.length_scale
        gained = np.minimum(gained, _PROBATION + 1)
        fitted[:] = np.where(is_contradicted, np.maximum(fitted - 1, fitted.clip(max=0.0)), gained)

    def _patient(self, gains: Floats, is_contradicted: Bools, travel: float) -> Floats:
        """A contradiction uses up the patience sooner than a stretch that merely says little."""
        allowed = _SURE * travel / self._patience
        floors = np.where(is_contradicted, -allowed if self._is_proven else -np.inf, -allowed / 4)
        return np.asarray(np.maximum(gains, floors))

    def _has_doubt(self) -> bool:
        followed = self.followed
        if not self.is_sure or followed.scores[0] < _DOUBTED:
            return True
        return bool(followed.spreads()[0] > self._chart.length_scale / 2)

    def _search(self) -> None:
        """New hypotheses begin at the window's first step, and catch up."""
        steps, backgrounds = map(list, zip(*self._window, strict=True))
        born, has_free_bias = self._seeker.propose(steps, self.bias, self.followed)
        if not len(born):
            return
        born.fitted[:] = -_PROBATION * has_free_bias  # chance then fits for longer
        backgrounds[0] = first_log_likelihood(steps[0].values)
        for last, step, background in zip([steps[0], *steps], steps, backgrounds, strict=False):
            self._weigh(born, last, step, background)
        born.scores[:] += self._seeker.log_priors(born, self.followed)
        self.hypotheses = Hypotheses.join([self.hypotheses, born])

    def _prune(self) -> None:
        hypotheses = self.hypotheses.merged(self._chart.length_scale / 3)
        best = hypotheses.scores[0]
        is_kept = hypotheses.scores > max(best, -_FOUND) - _HOPELESS
        is_kept[_MOST_HYPOTHESES:] = False
        hypotheses.scores[:] -= max(best - _SURE, 0.0)
        self.hypotheses = hypotheses[is_kept | hypotheses.is_followed]

    def _decide(self) -> None:
        hypotheses, scores = self.hypotheses, self.hypotheses.scores
        is_rival = ~hypotheses.are_close(*_ELSEWHERE)[0]
        rivals = np.logaddexp.reduce(scores[is_rival], initial=-np.inf)
        goes_on = self.is_sure and bool(hypotheses.is_followed[0])
        is_credible = goes_on or hypotheses.fitted[0] >= _PROBATION
        has_twin = (is_rival & (scores >= _FOUND) & (hypotheses.fitted >= _PROBATION / 2)).any()
        if is_credible and scores[0] >= max(_FOUND, rivals + _LEAD) and (goes_on or not has_twin):
            hypotheses.is_followed[:] = np.arange(len(hypotheses)) == 0
            self._is_proven = bool(scores[0] >= _SURE) or (self._is_proven and goes_on)
            self.is_sure = True
            if scores[0] >= _SURE:
                self.bias = hypotheses.means[0, BIAS].copy()
                self._seeker.refresh()
        elif self.is_sure:
            is_outdone = is_credible and is_rival[hypotheses.is_followed][0]
            self.is_sure = bool(scores[hypotheses.is_followed][0] >= _LOST and not is_outdone)
