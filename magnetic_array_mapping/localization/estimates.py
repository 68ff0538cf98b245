"""What the localizer answers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats
from ..common.frame_table import FrameTable

SEARCHING, FOUND, LOST = "searching", "found", "lost"


@dataclass(frozen=True)
class Estimates(FrameTable):
    """The array's pose in the map's frame, for each of N frames."""

    times: Floats
    """(N,) seconds; the frame's number where the input has none."""
    positions: Floats
    """(N, 3)"""
    quaternions: Floats
    """(N, 4) x, y, z, w"""
    covariances: Floats
    """(N, 4, 4) of x, y, z and the heading."""
    status: NDArray[np.str_]
    """(N,) searching before the robot is first found, and found or lost from then on."""
    has_pose: Bools
    """(N,) the pose was found or given. Elsewhere it is a guess, with a covariance to match."""
    travel: Floats
    """(N,) metres by the odometry since the first frame."""
    odometry: Floats
    """(N, 7) the position and quaternion that the frame came with."""

    @classmethod
    def empty(cls) -> Estimates:
        shapes = [(0,), (0, 3), (0, 4), (0, 4, 4)]
        times, positions, quaternions, covariances = map(np.zeros, shapes)
        status, has_pose = np.zeros(0, "U9"), np.zeros(0, bool)
        return cls(
            times, positions, quaternions, covariances, status, has_pose, times, np.zeros((0, 7))
        )

    @property
    def is_found(self) -> Bools:
        return np.asarray(self.status == FOUND)
