"""Simulated odometry, with the errors that real odometry has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..poses.travel import turning_along
from .paths import Path


@dataclass(frozen=True)
class Odometry:
    position_drift: float = 0.0
    """Metres per root metre of travel, on each horizontal axis."""
    heading_drift: float = 0.0
    """Radians per root metre."""
    gyro_bias: float = 0.0
    """Radians a second."""
    scale_error: float = 0.0
    """0.02 reports each step 2% too long."""
    velocity_bias: tuple[float, float] = (0.0, 0.0)
    """Metres a second, along the odometry's x and y."""
    climb: float = 0.0
    """Metres of height gained per metre."""
    veer: float = 0.0
    """Radians a metre."""
    turn_scale_error: float = 0.0

    def report(self, path: Path, times: Floats, rng: np.random.Generator) -> Path:
        """The path as this odometry reports it. The first pose is right."""
        steps, durations = np.diff(path.positions, axis=0), np.diff(times)
        lengths = np.linalg.norm(steps, axis=1)
        slips = rng.normal(size=(len(steps), 3)) * np.sqrt(lengths)[:, None]
        steady = self.gyro_bias * durations + self.veer * lengths
        steady += self.turn_scale_error * np.diff(turning_along(path.quaternions))
        heading = np.cumsum(self.heading_drift * slips[:, 2] + steady)
        turns = np.outer(np.r_[0.0, heading], [0.0, 0.0, 1.0])
        steps = Rotation.from_rotvec((turns[:-1] + turns[1:]) / 2).apply(steps)
        steps[:, :2] *= 1 + self.scale_error
        steps[:, :2] += self.position_drift * slips[:, :2] + np.outer(durations, self.velocity_bias)
        steps[:, 2] += self.climb * lengths
        positions = path.positions[0] + np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
        return Path(positions, path.quaternions).turned(turns)


def from_own_origin(path: Path) -> Path:
    """The path as odometry that was started at its first pose reports it."""
    forward = Rotation.from_quat(path.quaternions[0]).apply([1.0, 0.0, 0.0])
    turn = np.array([0.0, 0.0, -np.arctan2(forward[1], forward[0])])
    positions = Rotation.from_rotvec(turn).apply(path.positions - path.positions[0])
    return Path(positions, path.quaternions).turned(turn)
