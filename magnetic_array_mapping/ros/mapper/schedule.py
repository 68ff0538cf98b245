"""When the node updates its map, solves it in full, and saves it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

REST = 2.0  # seconds without a new keyframe before a full solve
QUICK = 1.5  # seconds of a full solve that is worth starting while frames still come
_SECONDS_A_READING = 2e-4  # a guess, for readings that no full solve has been timed on
LONGEST_RETRY = 60.0  # seconds


def longer_delay(delay: float) -> float:
    """After a fault, try again ever more seldom."""
    return min(max(1.0, 2 * delay), LONGEST_RETRY)


class Schedule:
    """Wall time throughout: a paused replay must not stop the solver or the autosave."""

    def __init__(self, keyframes: int, clock: Callable[[], float] = time.monotonic) -> None:
        """`keyframes` are those of a loaded map, which need no full solve and no save."""
        self._clock = clock
        self._keyframes = self._settled = self._saved = self._finally_saved = keyframes
        self._solved = 0
        self._last_frame = self._last_keyframe = self._last_autosave = clock()
        self._last_update = self._retry_time = -math.inf
        self._retry_delay = 0.0
        self._timed_readings, self._timed_seconds = 0, 0.0

    def note_frames(self, keyframes: int) -> None:
        self._last_frame = self._clock()
        if keyframes != self._keyframes:
            self._keyframes, self._last_keyframe = keyframes, self._last_frame

    def is_update_due(self, period: float) -> bool:
        """True once in each period."""
        if self._clock() - self._last_update < period:
            return False
        self._last_update = self._clock()
        return True

    def is_solve_due(self) -> bool:
        return self._solved != self._keyframes and self._clock() >= self._retry_time

    def note_solve(self, has_failed: bool) -> None:
        if has_failed:
            self._retry_delay = longer_delay(self._retry_delay)
        else:
            self._solved, self._retry_delay = self._keyframes, 0.0
        self._retry_time = self._clock() + self._retry_delay

    def is_settling_due(self, readings: int) -> bool:
        """A long solve is wasted if the robot drives on, so the input must be silent as long."""
        if self._settled == self._keyframes:
            return False
        cost = self._timed_seconds + _SECONDS_A_READING * (readings - self._timed_readings)
        if cost <= QUICK:
            return self._clock() - self._last_keyframe >= REST
        return self._clock() - self._last_frame >= max(REST, cost)

    def note_settled(self) -> None:
        self._settled = self._keyframes

    def note_cost(self, readings: int, seconds: float) -> None:
        self._timed_readings, self._timed_seconds = readings, seconds

    def is_autosave_due(self, period: float) -> bool:
        """True once in each period, if there are unsaved keyframes."""
        if not period or self._clock() - self._last_autosave < period:
            return False
        self._last_autosave = self._clock()
        return self._saved != self._keyframes

    def note_save(self, is_final: bool) -> None:
        self._saved = self._keyframes
        self._finally_saved = self._keyframes if is_final else 0

    def forget_saves(self) -> None:
        self._saved = self._finally_saved = 0

    def is_finally_saved(self) -> bool:
        return self._finally_saved == self._keyframes
