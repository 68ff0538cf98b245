"""Gives a stream of posed frames the poses of a little earlier or later."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..limits import MAX_COORDINATE
from .frames import Frames
from .timeline import Timeline

_SPARE_POSES = 50  # kept beyond the shift, from which the usual step is judged
_MOST_POSES = 20_000  # kept, also if the clock stands still


class Retimer:
    """Batches come back at once and whole. So poses after a batch's last are extrapolated."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._history = np.zeros((0, 8))

    def __call__(self, frames: Frames) -> Frames:
        """Frames without a time or a valid pose stay as they are."""
        if frames.starts_recording or frames.jumps:
            self._history = self._history[:0]
        if frames.times is None or not self._seconds:
            return frames
        samples = np.tile([0.0] * 7 + [1.0], (len(frames), 1))
        samples[:, 0], samples[:, 1:4] = frames.times, frames.positions
        if frames.quaternions is not None:
            samples[:, 4:] = frames.quaternions
        is_valid = np.isfinite(samples[:, 0]) & (np.abs(samples[:, 1:]) <= MAX_COORDINATE).all(1)
        is_valid[is_valid] = np.abs(np.linalg.norm(samples[is_valid, 4:], axis=1) - 1) < 0.5
        if not is_valid.any():
            return frames

        known = np.vstack([self._history, samples[is_valid]])
        timeline = Timeline(known[:, 0], known[:, 1:4], known[:, 4:])
        positions, turns = timeline.at(np.arange(len(self._history), len(known)), self._seconds)
        samples[is_valid, 1:4], samples[is_valid, 4:] = positions, turns.as_quat()
        needed = int(np.sum(np.abs(known[:, 0] - known[-1, 0]) <= abs(self._seconds)))
        self._history = known[-min(needed + _SPARE_POSES, _MOST_POSES) :]
        quaternions = None if frames.quaternions is None else samples[:, 4:]
        return replace(frames, positions=samples[:, 1:4], quaternions=quaternions)
