"""The localizer's topics, and its transform."""

from __future__ import annotations

import array
import math
import time

import numpy as np
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String

from ...localization.atlas import Chart
from ...localization.changes import Change
from ...localization.estimates import SEARCHING, Estimates
from ...localization.localizer import Localizer
from ...maps.grid import occupancy
from ...poses.batch import Poses
from ...settings import Settings
from ..shared.map_messages import cloud_message, pose_message, time_message, transform_message
from ..shared.publishing import LATCHED, transform_broadcaster
from .body import body_pose, map_to_odom

_PARTICLES, _PARTICLE_PERIOD = 100, 0.5  # and seconds; each pose is several Python objects
_OTHER_FLOOR = 1.0  # metres


class Outputs:
    def __init__(self, node: Node, settings: Settings, frame: str) -> None:
        self._node, self._frame = node, frame
        self._ahead = settings.localization.transform_tolerance
        self._broadcaster = None
        if settings.localization.tf_broadcast:
            self._broadcaster = transform_broadcaster(node, "localization.tf_broadcast")
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        self._particles = node.create_publisher(PoseArray, "particlecloud", qos_profile_sensor_data)
        self._status = node.create_publisher(String, "~/status", LATCHED)
        self._changes = node.create_publisher(PointCloud2, "~/changes", LATCHED)
        self._map = node.create_publisher(OccupancyGrid, "~/map", LATCHED)
        self._last_status, self._particle_time = SEARCHING, -math.inf
        self._last_change: Change | None = None
        self._unshown: Estimates | None = None
        self._floor: float = math.inf
        self._status.publish(String(data=SEARCHING))

    def publish(self, estimate: Estimates, odom_frame: str, mount: Poses) -> None:
        """The pose and the transform of one estimate; nothing until the robot is first found."""
        self._unshown = estimate
        self.show_status(str(estimate.status[0]))
        if not estimate.has_pose[0]:
            return
        seconds = float(estimate.times[0])
        body, covariance = body_pose(estimate, mount)
        message = PoseWithCovarianceStamped(header=self._header(seconds))
        message.pose.pose = pose_message(body.positions[0], body.quaternions[0])
        message.pose.covariance = covariance.ravel()
        self._pose.publish(message)
        if self._broadcaster is None:
            return
        if odom_frame == self._frame:
            self._node.get_logger().warning(
                f"No transform is published, as the map and the odometry are both in {odom_frame}. "
                "Set map_frame to another name, or tf.odom_frame to the odometry's frame.",
                once=True,
            )
            return
        link = map_to_odom(estimate)
        stamped = TransformStamped(
            header=self._header(seconds + self._ahead),
            child_frame_id=odom_frame,
            transform=transform_message(link.positions[0], link.quaternions[0]),
        )
        self._broadcaster.sendTransform(stamped)

    def show_status(self, status: str) -> None:
        if status != self._last_status:
            self._last_status = status
            self._status.publish(String(data=status))

    def catch_up(self, localizer: Localizer, mount: Poses) -> None:
        """What only people watch, for the latest estimate, and not too often."""
        estimate = self._unshown
        if estimate is None or time.monotonic() - self._particle_time < _PARTICLE_PERIOD:
            return
        self._unshown, self._particle_time = None, time.monotonic()
        header = self._header(float(estimate.times[0]))
        if self._particles.get_subscription_count():
            arrays = localizer.particles(_PARTICLES)
            count = len(arrays.positions)
            undone = Poses.repeated((*mount.positions[0], *mount.quaternions[0]), count).inverse()
            bodies = arrays @ undone
            poses = list(map(pose_message, bodies.positions, bodies.quaternions))
            self._particles.publish(PoseArray(header=header, poses=poses))
        if (changes := localizer.changes) and changes[-1] != self._last_change:
            self._last_change = changes[-1]
            places = np.array([change.position for change in changes])
            misses = np.array([change.miss for change in changes])
            self._changes.publish(cloud_message(header, places, miss=1e-6 * misses))
        height = float(estimate.positions[0, 2])
        if estimate.is_found[0] and abs(height - self._floor) > _OTHER_FLOOR:
            self.show_map(localizer.chart, height)

    def show_map(self, chart: Chart, height: float) -> None:
        """The floor's magnitude as the search sees it, which costs nothing more."""
        self._floor = height
        magnitudes, corners = chart.overview(height)
        known = np.isfinite(magnitudes)
        low, high = np.percentile(magnitudes[known], [1, 99]) if known.any() else (0.0, 1.0)
        message = OccupancyGrid(header=self._header(self._node.get_clock().now().nanoseconds / 1e9))
        message.info.height, message.info.width = magnitudes.shape
        message.info.resolution = float(np.ptp(corners[:, 0])) / magnitudes.shape[1]
        message.info.origin = pose_message(np.r_[corners[0], height], np.eye(4)[3])
        message.data = array.array("b", occupancy(magnitudes, known, low, high + 1e-6).tobytes())
        self._map.publish(message)

    def _header(self, seconds: float) -> Header:
        return Header(stamp=time_message(seconds), frame_id=self._frame)
