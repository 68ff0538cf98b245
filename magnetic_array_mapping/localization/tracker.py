"""Follows the found robot closely: one filter, at every step, on the map itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..poses.angles import wrapped
from .atlas import Chart
from .hypotheses import BIAS, LASTING, POSE, POSITION, YAW, Hypotheses
from .kalman import Fit, Kalman
from .motion import Motion
from .steps import Step

_COMPARED = np.r_[0, 1, 2, YAW, np.arange(BIAS.start, BIAS.stop)]
_DISAGREEMENT = 20.0  # two honest estimates of these seven differ by more once in 200 times
_RETRACED = 1.5  # length scales, which the finder always has behind it when it finds the robot
_LOOSER = 2.0  # on the covariance, as those readings count twice
_VAGUER = 3.0  # times the finder's spread


class Tracker:
    def __init__(self, chart: Chart, motion: Motion, hypothesis: Hypotheses, step: Step) -> None:
        """It starts from a copy of the finder's hypothesis, which stands at `step`."""
        self._kalman = Kalman(chart, chart.exact, motion)
        self.state, self.step = hypothesis[[0]], step

    @property
    def position(self) -> Floats:
        return self.state.means[0, POSITION]

    def retrace(self, recent: Sequence[Step]) -> None:
        """Go over the latest steps, from a looser start: the finder saw them on a rougher map."""
        chart, state = self._kalman.chart, self.state
        steps = [
            s for s in recent if s.travel >= recent[-1].travel - _RETRACED * chart.length_scale
        ]
        means, covariances = _carried_to(self._kalman.motion, state, self.step, steps[0])
        fresh = Hypotheses.around(
            means[:, POSE], np.eye(4), np.zeros(3), 0.0, chart.lasting_covariance
        )
        fresh.means[:, :LASTING] = means[:, :LASTING]
        fresh.covariances[:, :LASTING, :LASTING] = _LOOSER * covariances[:, :LASTING, :LASTING]
        self.state, self.step = fresh, steps[0]
        for step in steps:
            self.add(step)

    def add(self, step: Step) -> Fit:
        last, self.step = self.step, step
        return self._kalman.advance(self.state, last, step)

    def agrees_with(self, hypothesis: Hypotheses, step: Step) -> bool:
        means, covariances = _carried_to(self._kalman.motion, hypothesis, step, self.step)
        away = (means - self.state.means)[0]
        away[YAW] = wrapped(away[YAW])
        both = (covariances + self.state.covariances)[0][np.ix_(_COMPARED, _COMPARED)]
        is_vague = self.state.spreads()[0] > _VAGUER * hypothesis.spreads()[0] + 0.05
        return (
            not is_vague
            and away[_COMPARED] @ np.linalg.solve(both, away[_COMPARED]) < _DISAGREEMENT
        )


def carried(
    motion: Motion,
    state: Hypotheses,
    step: Step,
    positions: Floats,
    travel: Floats,
    turning: Floats,
) -> tuple[Floats, Floats]:
    """The means and covariances of one hypothesis at `step`, at other points of the track."""
    way = positions - step.position, np.abs(travel - step.travel), np.abs(turning - step.turning)
    return motion.carried(state.means, state.covariances, *way)


def _carried_to(
    motion: Motion, state: Hypotheses, step: Step, other: Step
) -> tuple[Floats, Floats]:
    way = other.position[None], np.array([other.travel]), np.array([other.turning])
    return carried(motion, state, step, *way)
