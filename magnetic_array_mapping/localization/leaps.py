"""Readings that change faster than travel explains: a spike, or the robot was carried."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.tally import Tally
from .atlas import Chart
from .steps import Step

_TIMES_USUAL = 4.0  # of the latest steps' RMS change
_MEMORY = 0.9  # of that RMS, from step to step


class LeapWatch:
    def __init__(self, chart: Chart, tally: Tally) -> None:
        self._chart, self._tally = chart, tally
        self._last: Step | None = None
        self._usual = chart.signal_std**2
        self._is_suspicious = False

    def screened(self, step: Step) -> Step | None:
        """The first step after a leap is left out. The next one shows whether it was a spike."""
        chart, last = self._chart, self._last
        if last is None or last.values.shape != step.values.shape:
            self._last = step
            return step
        change = float(((step.values - last.values) ** 2).mean(axis=1).max())
        moved = np.linalg.norm(step.position - last.position + step.arms - last.arms, axis=1).max()
        least = (chart.signal_std * moved / chart.length_scale) ** 2 + 2 * chart.white_variance
        bar = _TIMES_USUAL**2 * max(self._usual, least)
        self._usual += (1 - _MEMORY) * (min(change, bar) - self._usual)
        if change > bar and not self._is_suspicious:
            self._is_suspicious = True
            self._tally.drop("frames", "leap")
            return None
        self._last, self._is_suspicious = step, False
        return replace(step, follows_leap=True) if change > bar else step
