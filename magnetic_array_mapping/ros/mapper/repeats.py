"""Recognises frames that a looping replay plays again, which are no new evidence."""

from __future__ import annotations

from array import array
from collections import deque
from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats
from ...common.tally import Tally
from ...poses.frames import Frames
from ...survey.keyframes import Trajectory

_SPACING = 0.25  # seconds between the poses that are remembered
_MOST_POSES = 100_000  # of one recording: seven hours
_MOST_RECORDINGS = 64
_SAME_POSE = 0.03  # metres; not exact, as readings without a stamp get a new one in each loop
_NEARBY = 0.5  # metres
_LONGEST_STEP = 2.0  # seconds; a longer one that ends elsewhere is a hole in the recording


class _Recording:
    """Rows of time, x, y, z from an earlier recording."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows[np.argsort(rows[:, 0], kind="stable")]
        self._times = self._rows[:, 0].copy()
        self.is_playing: bool | None = None

    def repeats(self, rows: Floats) -> Bools:
        times = rows[:, 0]
        inside = (self._times[0] <= times) & (times <= self._times[-1])
        if not inside.any():
            return inside
        after = np.clip(np.searchsorted(self._times, times), 1, len(self._times) - 1)
        first, last = self._rows[after - 1], self._rows[after]
        is_hole = (last[:, 0] - first[:, 0] > _LONGEST_STEP) & (_distances(first, last) > _NEARBY)
        inside &= ~(is_hole & (first[:, 0] < times) & (times < last[:, 0]))

        # The verdict is renewed at each remembered pose, and holds for the frames in between.
        start = np.searchsorted(self._times, times[0], side="left")
        known = self._rows[start : np.searchsorted(self._times, times[-1], side="right")]
        if len(known):
            now = np.column_stack([np.interp(known[:, 0], times, column) for column in rows.T])
            self.is_playing = bool(np.median(_distances(known, now)) < _SAME_POSE)
        elif self.is_playing is None:
            return inside & (_distances(first, rows) < _distances(first, last) + _NEARBY)
        return inside & self.is_playing


class RepeatFilter:
    """A frame is a repeat if an earlier recording had the array at that place at that time.

    So a simulator that restarts its clock and drives elsewhere is still mapped.
    """

    def __init__(self, tally: Tally, known: Trajectory | None = None) -> None:
        self._tally = tally
        self._earlier: deque[_Recording] = deque(maxlen=_MOST_RECORDINGS)
        self._current = array("d")  # rows of time, x, y, z
        self._follows_kept = True
        if known is not None:
            rows = np.column_stack([known.times, known.positions])
            for recording in np.split(rows, np.flatnonzero(known.starts)):
                self._archive(recording)

    def new_frames(self, frames: Frames) -> list[Frames]:
        """The runs of `frames` that are not repeats."""
        if frames.times is None or not len(frames):
            return [frames]
        if frames.starts_recording:
            self._archive(np.array(self._current).reshape(-1, 4))
            self._current = array("d")
            for recording in self._earlier:
                recording.is_playing = None
        rows = np.column_stack([frames.times, frames.positions])
        is_new = np.ones(len(rows), bool)
        for recording in self._earlier:
            is_new &= ~recording.repeats(rows)
        self._tally.drop("frames", "replayed", int((~is_new).sum()))

        runs = []
        for start, stop in np.flatnonzero(np.diff(np.r_[0, is_new, 0])).reshape(-1, 2).tolist():
            starts = bool(start) or frames.starts_recording or not self._follows_kept
            runs.append(replace(frames.part(slice(start, stop)), starts_recording=starts))
        self._follows_kept = bool(is_new[-1])
        self._remember(rows[is_new])
        return runs

    def _remember(self, rows: Floats) -> None:
        """Poses up to _SPACING apart, and always the newest."""
        current = self._current
        for row in rows.tolist():
            if len(current) >= 8 and row[0] - current[-8] <= _SPACING:
                del current[-4:]
            current.extend(row)
        if len(current) > 4 * _MOST_POSES:
            del current[:_MOST_POSES]  # the oldest quarter

    def _archive(self, rows: Floats) -> None:
        if len(rows) > 1 and np.ptp(rows[:, 0]) > 0:
            self._earlier.append(_Recording(rows))


def _distances(rows: Floats, others: Floats) -> Floats:
    return np.linalg.norm(rows[:, 1:] - others[:, 1:], axis=1)
