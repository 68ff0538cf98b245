"""The recent history of one moving frame, and interpolation within it."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..limits import MAX_COORDINATE
from .batch import SECOND, Poses, Status, ordinary_axes, product

HISTORY = 20_000  # samples kept
STILL_DISTANCE = 0.02  # metres, and
STILL_ANGLE = 0.02  # radians, within which the two ends of a silence are one pose
_LEAP = 60 * SECOND
SAME_CLOCK = SECOND  # stamps closer than this to their receipt times differ only by latency


def is_valid_pose(pose: Sequence[float]) -> bool:
    """Trackers mark a lost body with NaN or with a zero quaternion."""
    x, y, z, qx, qy, qz, qw = pose
    return math.hypot(x, y, z) < MAX_COORDINATE and 0.5 < math.hypot(qx, qy, qz, qw) < 2.0


def in_metres(pose: tuple[float, ...], metres_per_unit: float) -> tuple[float, ...]:
    if metres_per_unit == 1:
        return pose
    return (*(value * metres_per_unit for value in pose[:3]), *pose[3:])


class Track:
    """Poses in order of their stamps, whatever the order in which they came."""

    def __init__(self, max_gap: float, with_covariances: bool = False) -> None:
        self._max_gap = round(max_gap * SECOND)
        self._width = 7 + 36 * with_covariances
        self.last_stamp = 0
        """Of the pose that came last, unless it leapt into the future."""
        self._last_added: tuple[int, int] | None = None
        self.clear()

    def clear(self) -> None:
        self._stamps, self._receipts, self._values = array("q"), array("q"), array("d")

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, stamp: int, receipt: int, values: Sequence[float]) -> None:
        """`values` are x, y, z, qx, qy, qz, qw, then the covariance if this track has them."""
        last_stamp, last_receipt = self._last_added or (stamp, receipt)
        is_leap = stamp - last_stamp > receipt - last_receipt + _LEAP
        self.last_stamp, self._last_added = last_stamp if is_leap else stamp, (stamp, receipt)
        stamps, width = self._stamps, self._width
        index = len(stamps)
        if index and stamp <= stamps[-1]:
            index = bisect_left(stamps, stamp)
            if stamps[index] == stamp:
                return  # the first of a stamp stands, as in tf2
        stamps.insert(index, stamp)
        self._receipts.insert(index, receipt)
        self._values[index * width : index * width] = array("d", values)
        if len(stamps) > HISTORY * 5 // 4:
            old = HISTORY // 4
            del stamps[:old], self._receipts[:old], self._values[: old * width]

    def latest(self) -> tuple[float, ...]:
        return tuple(self._values[-self._width :][:7])

    def newest(self) -> tuple[int, int]:
        """The stamp and the receipt time of the pose that came last."""
        return self.last_stamp, (self._last_added or (0, 0))[1]

    def around(self, first: int, last: int, earlier: int) -> tuple[Ints, Floats]:
        """The stamps and poses that enclose `first` to `last`, and `earlier` more before them."""
        start = max(bisect_left(self._stamps, first) - 1 - earlier, 0)
        rows = np.arange(start, min(bisect_right(self._stamps, last) + 1, len(self)))
        return np.frombuffer(self._stamps, np.int64)[rows], self._rows(rows)[:, :7]

    def extent(self) -> float:
        """Metres across the positions that are kept, along the widest axis."""
        return float(np.ptp(self._rows(np.arange(len(self)))[:, :3], axis=0).max()) if self else 0.0

    def at(self, stamps: Ints) -> Poses:
        """Linear in position, and along the shortest arc in rotation. Never extrapolates."""
        if not self._stamps:
            return Poses.identity(len(stamps), Status.PENDING)
        known = np.array(self._stamps, np.int64)
        before = np.maximum(np.searchsorted(known, stamps, side="right") - 1, 0)
        after = np.minimum(np.searchsorted(known, stamps, side="left"), len(known) - 1)
        span = known[after] - known[before]
        share = np.where(span > 0, (stamps - known[before]) / np.maximum(span, 1), 0.0)[:, None]
        first, last = self._rows(before), self._rows(after)
        start = Rotation.from_quat(first[:, 3:7]).as_quat()
        turn = Rotation.from_quat(product(start * [-1, -1, -1, 1], last[:, 3:7])).as_rotvec()
        step = last[:, :3] - first[:, :3]

        moved = np.linalg.norm(step, axis=1) > STILL_DISTANCE
        moved |= np.linalg.norm(turn, axis=1) > STILL_ANGLE
        in_gap = (span > self._max_gap) & moved
        status = np.where(in_gap, Status.GAP, Status.FOUND).astype(np.int64)
        # One stamp from the far future must not turn all that is still to come into a gap.
        status[(stamps > known[-1]) | (in_gap & (stamps > self.last_stamp))] = Status.PENDING
        status[stamps < known[0]] = Status.TOO_OLD
        return Poses(
            first[:, :3] + share * step,
            product(start, Rotation.from_rotvec(share * turn).as_quat()),
            status,
            _blend(first[:, 7:], last[:, 7:], share) if self._width > 7 else None,
        )

    def held_covariances(self, stamps: Ints) -> Floats:
        """The last covariance at or before each stamp; NaN before the first."""
        held = np.full((len(stamps), 36), np.nan)
        if self._stamps:
            before = np.searchsorted(np.array(self._stamps, np.int64), stamps, side="right") - 1
            held[before >= 0] = self._rows(before[before >= 0])[:, 7:]
        return held.reshape(-1, 6, 6)

    def stamps_at(self, receipts: Ints) -> Ints:
        """What the clock of these poses read at the given receipt times."""
        received = np.array(self._receipts, np.int64)
        leads = np.array(self._stamps, np.int64) - received
        if not len(leads) or abs(np.median(leads)) < SAME_CLOCK:
            return receipts
        order = np.argsort(received, kind="stable")
        before = np.maximum(np.searchsorted(received[order], receipts, side="right") - 1, 0)
        return receipts + leads[order[before]]

    def _rows(self, indices: Ints) -> Floats:
        return np.frombuffer(self._values).reshape(-1, self._width)[indices]


def _blend(first: Floats, last: Floats, share: Floats) -> Floats:
    """Between a marker (zero, NaN, huge) and a real variance, the nearer sample stands whole."""
    first, last, share = first.reshape(-1, 6, 6), last.reshape(-1, 6, 6), share[:, :, None]
    axes = ordinary_axes(first)
    alike = (axes == ordinary_axes(last)).all(axis=1, keepdims=True) & axes
    with np.errstate(invalid="ignore", over="ignore"):
        blended = first + share * (last - first)
    nearer = np.where(share <= 0.5, first, last)
    return np.where(alike[:, :, None] & alike[:, None, :], blended, nearer)
