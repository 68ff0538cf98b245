"""The transform from the map to the odometry's frame, which takes out the drift (REP 105)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Transform, TransformStamped
from rclpy.duration import Duration
from rclpy.node import Node
from scipy.spatial.transform import Rotation

from ...errors import MappingError
from ...mapping.live_path import without_jitter
from ...maps.field_map import FieldMap
from ...poses.frames import Frames
from ...poses.locator import in_odometry_frame
from ...settings import Settings
from ...survey.origins import restarts
from ..shared.map_messages import transform_message
from ..shared.publishing import transform_broadcaster
from .worker import Progress

TF_PERIOD = 0.05  # seconds
_AHEAD = 0.5  # seconds; as AMCL dates its own, so that tf can answer for the latest odometry


class Correction:
    """Use it from the executor's thread."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._broadcaster = node, transform_broadcaster(node, "tf.broadcast")
        if settings.pose.up_axis != "z":
            raise MappingError("tf.broadcast needs odometry whose z is up. Turn it off.")
        self._map_frame = (settings.map_frame or "map").lstrip("/")
        self.input_settings = in_odometry_frame(settings)
        """With these, the poses do not pass through the very transform that is published."""
        self._odom_frame: str | None = None
        self._last: tuple[FieldMap | None, Transform | None] = (None, None)

    def relabelled(self, frames: Frames) -> Frames:
        """The map's frame is the odometry's, as it was at the first keyframe."""
        if frames.frame_id == self._map_frame:
            self._node.get_logger().warning(
                f"No transform is published, as the poses are in {self._map_frame} already. Set "
                "pose.topic to odometry, or map_frame to a new name.",
                once=True,
            )
        else:
            self._odom_frame = frames.frame_id
        return replace(frames, frame_id=self._map_frame)

    def publish(self, progress: Progress) -> None:
        if progress.shown is not self._last[0]:
            self._last = progress.shown, _transform(progress)
        if self._odom_frame is None or (transform := self._last[1]) is None:
            return
        message = TransformStamped(child_frame_id=self._odom_frame, transform=transform)
        message.header.frame_id = self._map_frame
        message.header.stamp = (self._node.get_clock().now() + Duration(seconds=_AHEAD)).to_msg()
        self._broadcaster.sendTransform(message)


def _transform(progress: Progress) -> Transform | None:
    """None until this run's odometry has a place in the map."""
    if (field_map := progress.shown) is None:
        return None
    starts = field_map.keyframes.starts
    if field_map.solution.plan.drift is not None:
        starts = starts | restarts(field_map.keyframes.positions)
    begin = max(progress.loaded, np.flatnonzero(starts).max(initial=0))
    if not field_map.used[begin:].any():
        return None
    if field_map.loops is None and field_map.solution.plan.drift is None:
        return Transform()  # the last frame's own error says nothing of the next one's
    measured = field_map.measured_path[-1:]
    corrected = without_jitter(field_map, len(field_map.path) - 1)
    turn = Rotation.from_quat(corrected.quaternions[0].copy())
    turn *= Rotation.from_quat(measured.quaternions[0].copy()).inv()
    shift = corrected.positions[0] - turn.apply(measured.positions[0].copy())
    return transform_message(shift, turn.as_quat())
