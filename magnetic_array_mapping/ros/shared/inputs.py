"""From the node's topics to posed frames."""

from __future__ import annotations

import time
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from rclpy.node import Node

from ...common.tally import Tally
from ...errors import MappingError
from ...io.messages.intake import COVARIANCE_TYPES, POSE_TYPES, READING_TYPES, Intake
from ...io.messages.standard import SENSOR_TYPES, VECTOR_TYPE
from ...poses.batch import Poses
from ...poses.frames import Frames
from ...poses.locator import uses_pose_topic
from ...poses.transforms import TransformTree
from ...settings import Settings
from ...survey.plausibility import SurveyMonitor
from .subscriptions import Topic

if TYPE_CHECKING:
    from .tf_listener import TfListener

_JUMP = 0.25  # seconds that the ROS clock must go back to begin a new recording
_RECHECK = 1.0  # seconds between looks at the publishers of a topic that is being read


class Inputs:
    """Use it from the executor's thread."""

    def __init__(self, node: Node, settings: Settings, tally: Tally) -> None:
        self._node, self._settings = node, settings
        self._last_time = self._last_recheck = 0.0
        self._tf: TfListener | None = None
        self.restart(tally)
        self._tf = self._listen_to_tf()
        self._topics = [*self._reading_topics(), *self._pose_topics()]

    def restart(self, tally: Tally) -> None:
        """Forget the array and the poses, and count in `tally` from now on."""
        pose = self._settings.pose
        self._tree = TransformTree(pose.max_gap, tally, pose.metres_per_unit)
        self.intake = Intake(self._settings, tally, self._tree)
        self._monitor = SurveyMonitor(self._settings, tally, "The survey so far", live=True)
        self.poses_received = 0
        if self._tf is not None:
            self._tf.move_to(self._tree)

    def receive(self) -> None:
        """Queue all that has arrived, in the order in which it came."""
        now, wall_now = self._now(), time.time()
        if now < self._last_time - _JUMP:
            self._node.get_logger().info("The clock jumped back; a new recording begins.")
            self.intake.reset()
        # Ages are in wall time, which overstates them in a slowed or paused replay.
        earliest, self._last_time = min(self._last_time, now), now
        arrivals = [arrival for topic in self._topics for arrival in topic.take()]
        arrivals += self._tf.take() if self._tf else ()
        for arrival in sorted(arrivals, key=attrgetter("wall_time")):
            arrival.handler(arrival.message, max(earliest, now - (wall_now - arrival.wall_time)))

    def pop(self, flush: bool = False) -> list[Frames]:
        """The frames whose pose has come. They wait in ROS time, so a paused replay loses none."""
        batches = self.intake.pop(None if flush else self._last_time)
        for frames in batches:
            self._monitor.add(frames)
        up_axis = self._settings.pose.up_axis
        if batches and self._tf is not None and up_axis != "z":
            self._tf.publish_z_up(batches[0].frame_id, up_axis)
        return batches

    def mount(self) -> Poses:
        """The array's newest pose in the tracked body's frame, as one row."""
        return self.intake.mount()

    def discover(self) -> None:
        is_due = time.monotonic() - self._last_recheck > _RECHECK
        if is_due:
            self._last_recheck = time.monotonic()
        for topic in self._topics:
            if is_due or not topic.is_subscribed:
                topic.discover()

    def problems(self) -> list[str]:
        """The first few things that are wrong with the topics, each as a clause."""
        found = list(islice(filter(None, (topic.problem() for topic in self._topics)), 3))
        if not self._now():
            found.append("use_sim_time is set, and nothing has come on /clock")
        return found

    def waiting_for(self) -> str | None:
        wait = self.intake.waiting_for()
        if wait and self._tf is None and "transform" in wait:
            return f"{wait}; tf cannot be read, as tf2_ros is not installed"
        return wait

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds / 1e9

    def _reading_topics(self) -> list[Topic]:
        inputs = self._settings.input
        standard = SENSOR_TYPES if inputs.topics else (*READING_TYPES, VECTOR_TYPE)
        types = None if inputs.field else standard
        return [
            Topic(self._node, name, types, partial(self._add_reading, name))
            for name in dict.fromkeys(inputs.topics or [inputs.topic or "mag_array"])
        ]

    def _pose_topics(self) -> list[Topic]:
        pose = self._settings.pose
        if uses_pose_topic(self._settings):
            if not pose.topic:
                raise MappingError("pose.source is topic, and pose.topic is not set. Set it.")
            return [Topic(self._node, pose.topic, POSE_TYPES, self._add_pose)]
        if pose.covariance_topic:
            return [
                Topic(self._node, pose.covariance_topic, COVARIANCE_TYPES, self._add_covariance)
            ]
        return []

    def _listen_to_tf(self) -> TfListener | None:
        try:
            from .tf_listener import TfListener
        except ImportError as error:
            if uses_pose_topic(self._settings):
                return None
            raise MappingError(
                f"Poses from tf need tf2_ros, which cannot be imported ({error}). Install the ROS "
                "package tf2_ros_py, or set pose.topic to take poses from a topic."
            ) from None
        return TfListener(self._node, self._tree)

    def _add_reading(self, topic: str, type_name: str, message: Any, receipt_time: float) -> None:
        self.intake.add_reading(topic, type_name, message, receipt_time)

    def _add_pose(self, type_name: str, message: Any, receipt_time: float) -> None:
        self.poses_received += 1
        self.intake.add_pose(type_name, message, receipt_time)

    def _add_covariance(self, type_name: str, message: Any, receipt_time: float) -> None:
        self.intake.add_covariance(type_name, message, receipt_time)
