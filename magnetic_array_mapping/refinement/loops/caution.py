"""Takes only as much of a correction as is all but sure to leave the path no worse.

The likeliest path is right on average, but one run can come out worse than its odometry. So the
path is tied to the measured one, more and more firmly. That takes back what is least certain first,
such as a turn of the whole map, and leaves the loops closed for longest.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from . import scales
from .graph import PoseGraph
from .least_squares import Rows
from .unknowns import Unknowns

_TOLERANCE = 1.05  # times the odometry's error
_SURE = 3.0  # standard deviations
_TIES = 3.0 ** np.arange(8)  # over the variance of the whole path
_LEAST_GAIN = 0.95  # of its error that a correction without loops is expected to leave
_MOST_RISK = 0.05  # that a correction without loops makes the path's error larger


class Stakes:
    """What a correction may gain or lose, given `draws` of the errors that it leaves."""

    def __init__(self, unknowns: Unknowns, draws: Floats, recordings: list[int]) -> None:
        nodes = np.flatnonzero(np.isin(unknowns.track.recordings[unknowns.nodes], recordings))
        self._columns: Ints = (3 * nodes[:, None] + np.arange(2)).ravel()
        self._undoing = unknowns.undoing()
        self._moves, self._errors = -self._undoing[self._columns], draws[self._columns]
        self._before = ((self._moves[:, None] + self._errors) ** 2).sum(axis=0)
        self._after = (self._errors**2).sum(axis=0)

    def helps_clearly(self) -> bool:
        helps = self._after.mean() < _LEAST_GAIN**2 * self._before.mean()
        return bool(helps and np.mean(self._after > _TOLERANCE**2 * self._before) < _MOST_RISK)

    def retreat(self, graph: PoseGraph) -> Floats:
        """The step of the unknowns, towards the measured path, that makes the correction safe."""
        if self._is_safe(step := 0 * self._undoing):
            return step
        free = graph.next_step()
        moves = self._moves - free[self._columns]  # so that only the tie's own pull is left
        for tie in _TIES:
            stds = np.full(len(self._columns), np.sqrt(self._after.mean() / tie))
            tied = graph.next_step(Rows.prior(self._columns, moves, stds, scales.FIXED))
            if self._is_safe(step := tied - free):
                return step
        return self._undoing

    def _is_safe(self, step: Floats) -> bool:
        back = step[self._columns]
        gain = _TOLERANCE**2 * self._before.mean() - self._after.mean() - back @ back
        # The gain varies with the errors that lie along the part of the correction that is taken.
        return bool(gain > _SURE * 2 * np.sqrt(np.mean(((self._moves + back) @ self._errors) ** 2)))
