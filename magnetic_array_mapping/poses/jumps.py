"""Finds where a pose source jumps, as a localiser does when it is given a new pose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats, Ints
from ..common.tally import Tally
from .batch import SECOND, Poses, Status

LEAST_SIZE = 0.5  # metres; a localiser's routine corrections stay well below this
LEAST_TURN = 0.3  # radians, likewise
CONTEXT = 100  # earlier poses that show how large a step usually is
_TIMES_USUAL = 5  # noise of any size all but never makes a step this many times its median
_BODY_SPEED = 3.0  # m/s that a body may reach between two poses, however slow it was before
_DRIFT_SPEED = 0.05  # m/s at which odometry may drift while its localiser is silent
_MOST_WARNINGS = 5
_ROWS_AT_ONCE = 1000  # bounds the memory where every step is large


@dataclass(frozen=True)
class Jump:
    start: int
    """The stamp of the last pose before it."""
    stop: int
    """The stamp of the first pose after it."""
    source: str
    size: float
    """Metres by which the body's position changes."""
    correction: Poses
    """One rigid motion, which carries the poses from before the jump to those after it."""
    has_odometry: bool
    """Whether odometry ran on through the jump. Only then is `correction` exact."""
    lands_at_origin: bool = False

    def seen_from(self, parent: Poses) -> Jump:
        """The same jump in another frame, given the one pose of its own frame in that."""
        return replace(self, correction=parent @ self.correction @ parent.inverse())


def find_jumps(
    stamps: Ints, samples: Floats, source: str, body: Floats | None = None
) -> Iterator[Jump]:
    """`samples` are rows of x, y, z, qx, qy, qz, qw, in order of their stamps.

    `body` is given for a link that corrects odometry, such as map to odom. It holds the body's
    position in the link's child frame at each stamp, as a jump is measured where the body is.
    """
    seconds = np.diff(stamps) / SECOND
    moves = np.diff(samples[:, :3], axis=0)
    turns = np.zeros(len(moves))
    if body is not None and len(moves):
        before, after = Rotation.from_quat(samples[:-1, 3:]), Rotation.from_quat(samples[1:, 3:])
        moves += after.apply(body[1:]) - before.apply(body[1:])
        turns = (after * before.inv()).magnitude()
    steps = np.linalg.norm(moves, axis=1)
    reach = LEAST_SIZE + (_BODY_SPEED if body is None else _DRIFT_SPEED) * seconds
    if body is None:
        # A slow source may repeat each pose many times, and the first step has nothing before it.
        rows = _unusual(np.where(steps > 0, steps, np.nan), steps > reach)
        rows = rows[rows > 0]
    else:
        rows = np.union1d(_unusual(steps, steps > reach), _unusual(turns, turns > LEAST_TURN))
    for row in rows.tolist():
        first, last = (Poses.repeated(tuple(pose), 1) for pose in samples[row : row + 2])
        start, stop = stamps[row : row + 2].tolist()
        at_origin = bool(np.linalg.norm(samples[row + 1, :2]) < LEAST_SIZE / 2)
        yield Jump(
            start,
            stop,
            source,
            float(steps[row]),
            last @ first.inverse(),
            body is not None,
            at_origin,
        )


def _unusual(sizes: Floats, is_large: Bools) -> Ints:
    """The rows of the large steps that dwarf most of the CONTEXT before them, or of the first."""
    large = np.flatnonzero(is_large)
    if not len(large):
        return large
    windows = sliding_window_view(sizes, min(CONTEXT + 1, len(sizes)))
    found = []
    for rows in np.array_split(large, 1 + len(large) // _ROWS_AT_ONCE):
        around = windows[np.maximum(rows - CONTEXT, 0)]
        dwarfed = np.count_nonzero(around <= sizes[rows, None] / _TIMES_USUAL, axis=1)
        found.append(rows[2 * dwarfed >= np.count_nonzero(np.isfinite(around), axis=1) - 1])
    return np.concatenate(found)


def mark_jumps(status: Ints, stamps: Ints, jumps: Sequence[Jump]) -> None:
    """Withdraw the poses that were interpolated across a jump."""
    for jump in jumps:
        status[(jump.start < stamps) & (stamps < jump.stop) & (status == Status.FOUND)] = (
            Status.JUMP
        )


class JumpSplitter:
    """Cuts a stream of posed frames at the jumps that they pass, and warns of each."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._count = 0
        self.restart()

    def restart(self) -> None:
        self._first: int | None = None
        self.latest: int | None = None
        """The stamp of the newest frame so far."""

    def runs(self, stamps: Ints, jumps: Sequence[Jump]) -> list[tuple[slice, tuple[Jump, ...]]]:
        """The rows between jumps, each with the jumps that lie just before it."""
        if not len(stamps):
            return []
        if self._first is None or self.latest is None:
            self._first = self.latest = int(stamps[0])
        reached = np.maximum.accumulate(stamps)
        before: dict[int, tuple[Jump, ...]] = {0: ()}
        for jump in jumps:
            if self.latest < jump.stop <= reached[-1]:
                row = int(np.searchsorted(reached, jump.stop))
                before[row] = (*before.get(row, ()), jump)
                self._warn(jump, self._first)
        self.latest = max(self.latest, int(reached[-1]))
        edges = pairwise([*sorted(before), len(stamps)])
        return [(slice(start, stop), before[start]) for start, stop in edges]

    def _warn(self, jump: Jump, first: int) -> None:
        self._count += 1
        if self._count > _MOST_WARNINGS:
            self._tally.warn(f"The pose jumps {self._count} times in all.", "pose jumps")
            return
        turn = np.degrees(Rotation.from_quat(jump.correction.quaternions).magnitude()[0])
        self._tally.warn(
            f"The pose jumps by {jump.size:.2f} m and {turn:.0f} degrees at "
            f"{jump.stop / SECOND:.2f} s, {(jump.stop - first) / SECOND:.1f} s after the first "
            f"frame, in {jump.source}. No pose is interpolated across the jump."
        )
