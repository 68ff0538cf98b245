"""Decides when and where to search, and makes hypotheses of what the search proposes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..poses.angles import wrapped
from . import search
from .atlas import Chart
from .hypotheses import PLANE, YAW, Hypotheses
from .steps import Step

_EAGER_SEARCHES = 12  # made at every other step; later ones are rarer, to save time
_NEW_BIAS = 15.0  # microtesla by which a new payload may have changed the bias
_NEW_BIAS_ODDS = -3.0  # log odds that it has
_MOST_NEARBY = 8  # proposals from around the followed hypothesis, beside those from anywhere
_PLANAR = np.array([0, 1, YAW])


class Seeker:
    def __init__(self, chart: Chart, lasting_covariance: Floats) -> None:
        self._chart, self._lasting = chart, lasting_covariance
        spacing = chart.lattice.spacing
        self._stds = np.r_[0.75 * spacing[:2], chart.height_std, search.HEADING_STEP / 2]
        self._rng = np.random.default_rng(0)
        self.refresh()

    def refresh(self) -> None:
        self._searches = self._steps_to_wait = 0

    def is_due(self) -> bool:
        """Ask once for each step at which a search is wanted."""
        self._steps_to_wait -= 1
        return self._steps_to_wait <= 0

    def propose(
        self, steps: Sequence[Step], bias: Floats, followed: Hypotheses
    ) -> tuple[Hypotheses, bool]:
        """Hypotheses at the first step, and whether their bias is free: each third time."""
        self._searches += 1
        self._steps_to_wait = 2 if self._searches < _EAGER_SEARCHES else 6
        is_free = self._searches % 3 == 0
        bias_std = _NEW_BIAS if is_free else self._chart.bias_std
        poses = search.propose(self._chart, steps, bias, bias_std, self._rng)
        nearby = self._places_near(followed, steps[-1].travel - steps[0].travel)
        if 0 < len(nearby) < len(self._chart.places[0]) / 4:
            near = search.propose(self._chart, steps, bias, bias_std, self._rng, nearby)
            poses = np.vstack([near[:_MOST_NEARBY], poses])
        born = Hypotheses.around(poses, np.diag(self._stds**2), bias, bias_std, self._lasting)
        born.scores[:] = _NEW_BIAS_ODDS * is_free
        return born, is_free

    def log_priors(self, born: Hypotheses, followed: Hypotheses) -> Floats:
        """The share of all poses that each proposal covers; more, where a vague one is followed."""
        own = np.diag(self._stds[_PLANAR] ** 2)
        area = len(self._chart.places[0]) * self._chart.lattice.spacing[0] ** 2
        share = np.sqrt(np.linalg.det(2 * np.pi * own)) / (2 * np.pi * area)
        priors = np.full(len(born), np.log(share))
        if len(followed) and followed.spreads()[0] > self._chart.length_scale / 4:
            covariance = followed.covariances[0][np.ix_(_PLANAR, _PLANAR)] + own
            away = (born.means - followed.means)[:, _PLANAR]
            away[:, 2] = wrapped(away[:, 2])
            squares = (away @ np.linalg.inv(covariance) * away).sum(axis=1)
            near = (np.log(np.linalg.det(own) / np.linalg.det(covariance)) - squares) / 2
            priors = np.logaddexp(priors, near)
        return priors

    def _places_near(self, followed: Hypotheses, travel: float) -> Ints:
        if not len(followed):
            return np.zeros(0, np.int64)
        away = np.abs(self._chart.places[0][:, PLANE] - followed.means[0, PLANE]).max(axis=1)
        return np.flatnonzero(away < 3 * followed.spreads()[0] + travel)
