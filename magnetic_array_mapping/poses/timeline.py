"""A path's poses a little earlier or later than they were stamped."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats, Ints

# A step is a gap in the path if it is this many times longer than usual, in time and in distance.
_GAP_STEPS = 4.0
_SHORTEST_GAP = 0.25  # metres: a robot that only stood still has not gone so far


class Timeline:
    """Interpolates within each unbroken run of the path, and extrapolates past its ends."""

    def __init__(
        self, times: Floats, positions: Floats, quaternions: Floats, starts: Bools | bool = False
    ) -> None:
        periods = np.diff(times, prepend=times[0])
        steps = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1)
        is_break = starts | (periods <= 0)
        self.period = 0.0 if is_break.all() else float(np.median(periods[~is_break]))
        """The usual time between two poses, or 0 if they have no times."""
        is_far = steps > max(_SHORTEST_GAP, _GAP_STEPS * float(np.median(steps)))
        is_break |= is_far & (periods > _GAP_STEPS * self.period)
        self._clock = np.cumsum(np.where(is_break, 1.0, periods))
        self._run = np.cumsum(is_break) - 1
        self._begins = self._clock[is_break]
        self._ends = self._clock[np.r_[is_break[1:], True]]
        quaternions = quaternions / np.linalg.norm(quaternions, axis=1)[:, None]
        is_flipped = np.einsum("nk,nk->n", quaternions[1:], quaternions[:-1]) < 0
        signs = np.cumprod(np.r_[1.0, np.where(is_flipped, -1.0, 1.0)])
        self._poses = np.vstack([positions.T, quaternions.T * signs])

    def at(self, rows: Ints, seconds: Floats | float) -> tuple[Floats, Rotation]:
        """The positions and orientations so many seconds after these rows' times."""
        begins, ends = self._begins[self._run[rows]], self._ends[self._run[rows]]
        wanted = self._clock[rows] + seconds
        inside = wanted.clip(begins, ends)
        # Past an end, the motion just before it is repeated. That is steadier than the last step.
        position, turn = self._interpolated(inside)
        mirrored, mirrored_turn = self._interpolated((2 * inside - wanted).clip(begins, ends))
        return 2 * position - mirrored, turn * mirrored_turn.inv() * turn

    def rates(self, rows: Ints, seconds: Floats | float, periods: int = 1) -> tuple[Floats, Floats]:
        """The velocities and rates of turn there, along the map's axes.

        Over whole periods to each side, a pose's own noise does not correlate with them.
        """
        moved, turned, weights = np.zeros((len(rows), 3)), np.zeros((len(rows), 3)), 0.0
        for span in self.period * np.arange(1, periods + 1):  # the slope of a fitted line
            (before, turn_before), (after, turn_after) = (
                self.at(rows, seconds + side * span) for side in (-1, 1)
            )
            moved += span * (after - before)
            turned += span * (turn_after * turn_before.inv()).as_rotvec()
            weights += 2 * span**2
        return moved / weights, turned / weights

    def _interpolated(self, clock: Floats) -> tuple[Floats, Rotation]:
        poses = np.column_stack([np.interp(clock, self._clock, axis) for axis in self._poses])
        return poses[:, :3], Rotation.from_quat(poses[:, 3:])
