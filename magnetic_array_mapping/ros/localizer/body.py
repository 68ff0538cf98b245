"""The localizer works with the array's pose, and ROS with that of the robot's body."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import MappingError
from ...localization.estimates import Estimates
from ...localization.steps import heading_of
from ...poses.batch import Poses
from ...poses.covariance import at_lever_arm
from ...poses.track import is_valid_pose

_PLANAR, _ESTIMATED = [0, 1, 5], [0, 1, 2, 5]  # of ROS's six axes
_TILT_VARIANCE = 0.02**2  # roll and pitch are the odometry's; a zero would be taken as exact


def array_pose(estimate: Estimates) -> Poses:
    return Poses(estimate.positions, estimate.quaternions, np.zeros(len(estimate), np.int64))


def body_pose(estimate: Estimates, mount: Poses) -> tuple[Poses, Floats]:
    """Of one estimate, with its 6 x 6 covariance."""
    body = array_pose(estimate) @ mount.inverse()
    covariance = np.zeros((1, 6, 6))
    covariance[0][np.ix_(_ESTIMATED, _ESTIMATED)] = estimate.covariances[0]
    covariance = at_lever_arm(covariance, body.positions - estimate.positions)[0]
    covariance[3, 3] = covariance[4, 4] = _TILT_VARIANCE
    return body, covariance


def map_to_odom(estimate: Estimates) -> Poses:
    return array_pose(estimate) @ Poses.repeated(tuple(estimate.odometry[0]), 1).inverse()


def array_hint(given: Any, mount: Poses) -> tuple[Floats, float, Floats]:
    """The arguments of Localizer.set_pose, from the body's PoseWithCovariance."""
    point, turn = given.pose.position, given.pose.orientation
    pose = (point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w)
    if not is_valid_pose(pose):
        raise MappingError("Give a finite position, and a quaternion of length 1.")
    body = Poses.repeated(pose, 1)
    array = body @ mount
    covariance = np.zeros((1, 6, 6))
    planar = np.ix_(_PLANAR, _PLANAR)
    covariance[0][planar] = np.reshape(given.covariance, (6, 6))[planar]
    with np.errstate(invalid="ignore", over="ignore"):
        covariance = at_lever_arm(covariance, array.positions - body.positions)
    return array.positions[0], heading_of(array.quaternions[0]), covariance[0][planar]
