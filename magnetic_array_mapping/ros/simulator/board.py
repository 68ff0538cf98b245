"""The messages that a robot with the 30-sensor board would publish, simulated."""

from __future__ import annotations

import array
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ...arrays import Floats
from ...io.messages.array_cloud import cloud_attributes, cloud_data
from ...simulation.board import board_offsets, record
from ...simulation.fields import Field
from ...simulation.paths import Path, with_independent_errors
from ..shared.map_messages import pose_message, time_message, transform_message

POSITION_STD = (0.01, 0.01, 0.001)  # metres
ORIENTATION_STD = (0.001, 0.001, 0.005)  # radians
MOUNT = np.array([0.1, 0.0, 0.05])  # the board in the body's frame, with tf
_DEPTH = 1000  # messages
_BATCH = 25  # frames simulated at once


class SimulatedBoard:
    """Publishes mag_array and odom. With tf the board is ahead of the body, and else on it."""

    def __init__(
        self, node: Node, field: Field, rng: np.random.Generator, use_tf: bool, frame: str = "map"
    ) -> None:
        self._clock, self._field, self._rng = node.get_clock(), field, rng
        self._mount = MOUNT if use_tf else np.zeros(3)
        self._clouds = node.create_publisher(PointCloud2, "mag_array", _DEPTH)
        self._poses = node.create_publisher(Odometry, "odom", _DEPTH)
        self._cloud = PointCloud2(**cloud_attributes(len(board_offsets()), PointField))
        self._cloud.header.frame_id = "board" if use_tf else "base_link"
        self._odometry = Odometry(header=Header(frame_id=frame), child_frame_id="base_link")
        variances = np.square([*POSITION_STD, *ORIENTATION_STD])
        self._odometry.pose.covariance = np.diag(variances).ravel()
        self._tf: Any = None
        if use_tf:
            from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

            self._tf, self._static_tf = TransformBroadcaster(node), StaticTransformBroadcaster(node)
            mount = self._mount, np.array([0.0, 0.0, 0.0, 1.0])
            self._static_tf.sendTransform(_transform(Header(frame_id="base_link"), "board", *mount))

    @property
    def has_listener(self) -> bool:
        return bool(self._clouds.get_subscription_count() and self._poses.get_subscription_count())

    def drive(
        self, body: Path, rate: float, frames_a_pose: int = 1, odometry: Path | None = None
    ) -> Iterator[int]:
        """Publish a frame at each pose of `body`, in real time. Yields the count so far.

        The poses are those of `odometry` if it is given, and else the true ones with some noise.
        """
        start, start_stamp = time.monotonic(), self._clock.now().nanoseconds / 1e9
        for first in range(0, len(body), _BATCH):
            rows = slice(first, first + _BATCH)
            clouds, reported = self._simulate(Path(body.positions[rows], body.quaternions[rows]))
            if odometry is not None:
                reported = Path(odometry.positions[rows], odometry.quaternions[rows])
            for row, index in enumerate(range(first, first + len(reported))):
                time.sleep(max(0.0, start + index / rate - time.monotonic()))
                stamp = start_stamp + index / rate
                self._publish_frame(stamp, clouds[row])
                if index % frames_a_pose == 0 or index == len(body) - 1:
                    self._publish_pose(stamp, reported.positions[row], reported.quaternions[row])
                yield index + 1

    def _simulate(self, body: Path) -> tuple[Any, Path]:
        """The data of the clouds along the body's true path, and the path as it is reported."""
        board = Path(body.sensor_positions(self._mount[None])[:, 0], body.quaternions)
        frames = record(self._field, board, self._rng)
        reported = with_independent_errors(body, self._rng, POSITION_STD, ORIENTATION_STD)
        return cloud_data(frames.offsets, frames.readings), reported

    def _publish_frame(self, seconds: float, data: Any) -> None:
        self._cloud.header.stamp = time_message(seconds)
        self._cloud.data = array.array("B", data.tobytes())
        self._clouds.publish(self._cloud)

    def _publish_pose(self, seconds: float, position: Floats, quaternion: Floats) -> None:
        odometry = self._odometry
        odometry.header.stamp = time_message(seconds)
        odometry.pose.pose = pose_message(position, quaternion)
        self._poses.publish(odometry)
        if self._tf is not None:
            self._tf.sendTransform(_transform(odometry.header, "base_link", position, quaternion))


def _transform(header: Header, child: str, *pose: Floats) -> TransformStamped:
    return TransformStamped(header=header, child_frame_id=child, transform=transform_message(*pose))
