"""Keyframes: the frames that are kept, picked by travel."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats, Ints
from ..common.frame_table import FrameTable
from ..common.tally import Tally

_PLACE_SIDE = 4  # keyframe distances


@dataclass(frozen=True)
class Trajectory(FrameTable):
    times: Floats
    """(N,) seconds; 0 where the input has none."""
    positions: Floats
    quaternions: Floats
    starts: Bools
    """(N,) where a new recording begins."""

    def recordings(self) -> Ints:
        """Each row's, counted from 0."""
        return np.asarray(np.cumsum(self.starts) - self.starts[:1], np.int64)


@dataclass(frozen=True)
class Keyframes(Trajectory):
    covariances: Floats
    """(N, 6, 6) of the array's pose."""
    reported_variances: Floats
    """(N, 2) of the horizontal position and of the heading, before any setting overrides them."""
    offsets: Floats
    """(N, m, 3)"""
    magnitudes: Floats
    """(N, m) calibrated, in microtesla; 0 where not present."""
    present: Bools
    """(N, m)"""
    raw: NDArray[np.float32]
    """(N, m, 3) before calibration, to find clipped axes. Magnitude input fills the first axis."""
    vectors: NDArray[np.float32]
    """(N, m, 3) calibrated, along the array's axes; 0 where not present, or only a magnitude is."""
    oriented: Bools
    """(N,) the input gave an orientation. Elsewhere the array counts as not turned."""

    @property
    def has_vectors(self) -> bool:
        return bool(self.vectors[self.present].any(axis=1).all())

    def sensor_heights(self) -> Floats:
        """Of the readings that are present."""
        upward = Rotation.from_quat(np.array(self.quaternions)).as_matrix()[:, 2]
        heights = self.positions[:, 2:] + np.einsum("nmk,nk->nm", self.offsets, upward)
        return np.asarray(heights[self.present])

    def in_use(self, used: Bools) -> Keyframes:
        """The keyframes that have a reading in use, with only those readings present."""
        has_reading = np.asarray(used.any(axis=1))
        keyframes = replace(self, present=used)
        if has_reading.all():
            return keyframes
        recording = np.cumsum(self.starts)[has_reading]
        return replace(keyframes[has_reading], starts=np.diff(recording, prepend=0) > 0)

    def trajectory(self) -> Trajectory:
        return Trajectory(self.times, self.positions, self.quaternions, self.starts)


def planar_variances(covariances: Floats) -> Floats:
    """(N, 2) of the horizontal position and of the heading, from (N, 6, 6) covariances."""
    return np.column_stack(
        [(covariances[:, 0, 0] + covariances[:, 1, 1]) / 2, covariances[:, 5, 5]]
    )


class KeyframeSelector:
    """Keeps a frame once a sensor has moved `distance`, unless its place is full."""

    def __init__(self, distance: float, max_per_place: int, tally: Tally) -> None:
        self._distance, self._max_per_place, self._tally = distance, max_per_place, tally
        self._last: tuple[list[float], list[float]] | None = None
        self._origin: list[float] | None = None
        self._visits: Counter[tuple[int, ...]] = Counter()

    def remember(self, positions: Floats) -> None:
        """Count the keyframes of a map that is being continued."""
        if self._distance:
            self._visits.update(self._place(position) for position in positions.tolist())

    def restart(self) -> None:
        self._last = None

    def select(self, positions: Floats, quaternions: Floats, radius: float) -> Ints:
        """Indices to keep. `radius` is the furthest sensor's distance from the array's origin."""
        if not self._distance:
            return np.arange(len(positions))
        enough = self._distance * (1 - 1e-6)  # steps of exactly `distance` count, despite rounding
        kept, full = [], 0
        for index, pose in enumerate(zip(positions.tolist(), quaternions.tolist(), strict=True)):
            if self._last is not None:
                (a, b, c, d), (e, f, g, h) = pose[1], self._last[1]
                chord = 2 * math.sqrt(max(0.0, 1 - (a * e + b * f + c * g + d * h) ** 2))
                if math.dist(pose[0], self._last[0]) + radius * chord < enough:
                    continue
            self._last = pose
            place = self._place(pose[0])
            if self._max_per_place and self._visits[place] >= self._max_per_place:
                full += 1
            else:
                self._visits[place] += 1
                kept.append(index)
        self._tally.drop("frames", "place_full", full)
        self._tally.drop("frames", "too_little_travel", len(positions) - len(kept) - full)
        return np.array(kept, dtype=np.int64)

    def _place(self, position: list[float]) -> tuple[int, ...]:
        self._origin = self._origin or position
        side = _PLACE_SIDE * self._distance
        return tuple(round((p - o) / side) for p, o in zip(position, self._origin, strict=True))
