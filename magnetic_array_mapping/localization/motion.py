"""Carries hypotheses along the odometry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..settings import PoseSettings
from .hypotheses import PLANE, POSE, POSITION, SCALE, SIZE, VEER, YAW

_CLIMB_DRIFT = 0.005  # metres per root metre
_TURN_DRIFT = 0.01  # radians per root radian, as wheels slip most in turns


@dataclass(frozen=True)
class Motion:
    """The odometry's errors, per root metre. The defaults suit wheels on a hard floor."""

    position_drift: float = 0.02
    heading_drift: float = 0.01

    @classmethod
    def of(cls, pose: PoseSettings) -> Motion:
        given = {"position_drift": pose.position_drift, "heading_drift": pose.heading_drift}
        return cls(**{name: rate for name, rate in given.items() if rate is not None})

    def carried(
        self, means: Floats, covariances: Floats, shifts: Floats, travel: Floats, turning: Floats
    ) -> tuple[Floats, Floats]:
        """Either k states after one move, or one state after each of n moves.

        `shifts` are (n, 3) along the odometry's axes, and `travel` and `turning` (n,).
        """
        veered = means[:, VEER] * travel
        cosine, sine = np.cos(means[:, YAW] + veered / 2), np.sin(means[:, YAW] + veered / 2)
        x = cosine * shifts[:, 0] - sine * shifts[:, 1]
        y = sine * shifts[:, 0] + cosine * shifts[:, 1]
        change = np.zeros((len(x), SIZE))
        change[:, 0], change[:, 1], change[:, 2], change[:, YAW] = x, y, shifts[:, 2], veered
        jacobians = np.tile(np.eye(SIZE), (len(x), 1, 1))
        jacobians[:, PLANE, SCALE] = change[:, PLANE]
        jacobians[:, 0, YAW], jacobians[:, 1, YAW], jacobians[:, YAW, VEER] = -y, x, travel
        change[:, PLANE] *= 1 + means[:, SCALE, None]

        rates = np.array([self.position_drift] * 2 + [_CLIMB_DRIFT, self.heading_drift])
        noise = travel[:, None] * rates**2
        noise[:, YAW] += _TURN_DRIFT**2 * turning
        covariances = jacobians @ covariances @ jacobians.transpose(0, 2, 1)
        covariances[:, POSE, POSE] += noise[..., None] * np.eye(4)
        return means + change, covariances


def placed(poses: Floats, shift: Floats) -> Floats:
    """(k, 3) where a point lies in the map that is `shift` from (k, 4) poses, by the odometry."""
    cosine, sine = np.cos(poses[:, YAW]), np.sin(poses[:, YAW])
    x, y, z = shift
    turned = [cosine * x - sine * y, sine * x + cosine * y, np.full(len(poses), z)]
    return np.asarray(poses[:, POSITION] + np.column_stack(turned))
