"""The magnetic_localizer node, which stands in for Nav2's AMCL. It runs in one thread."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined]
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Empty

from ...common.tally import Tally
from ...errors import MappingError
from ...io.localizing import localizer_for
from ...io.store.map_file import load_map
from ...localization.estimates import SEARCHING, Estimates
from ...poses.frames import Frames
from ...poses.locator import in_odometry_frame
from ...settings import Settings
from ..shared.faults import Faults
from ..shared.inputs import Inputs
from ..shared.parameters import declare_settings, watch_settings
from .body import array_hint
from .diagnostics import Diagnostics
from .outputs import Outputs

_PERIOD, _DISCOVERY_PERIOD, _DIAGNOSTICS_PERIOD = 0.1, 0.2, 1.0  # seconds


class LocalizerNode:
    def __init__(self, node: Node) -> None:
        self._node, settings, tally = node, declare_settings(node), Tally()
        watch_settings(node, settings, _refuse_change)
        if settings.pose.up_axis != "z":
            raise MappingError("The localizer needs odometry whose z is up. Unset pose.up_axis.")
        field_map = load_map(_map_folder(settings))
        self._frame = (settings.map_frame or field_map.frame_id).lstrip("/")
        self._localizer = localizer_for(field_map, settings, tally)
        self._outputs = Outputs(node, settings, self._frame)
        self._outputs.show_map(self._localizer.chart, field_map.typical_height)
        self._inputs, self._faults = Inputs(node, in_odometry_frame(settings), tally), Faults()
        self._diagnostics = Diagnostics(node, self._inputs, self._localizer, self._faults)
        self._given: Any = None

        # Best effort connects to every publisher, as AMCL's subscription does.
        qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._take_pose, qos)
        node.create_service(Empty, "reinitialize_global_localization", self._search_again)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # the ROS clock stops with a replay
        node.create_timer(_PERIOD, self._update, clock=steady)
        node.create_timer(_DISCOVERY_PERIOD, self._inputs.discover, clock=steady)
        node.create_timer(_DIAGNOSTICS_PERIOD, self._diagnostics.publish, clock=steady)
        node.get_logger().info(f"Searching the map of {_map_folder(settings)}.")

    def _update(self) -> None:
        self._inputs.receive()
        for frames in self._inputs.pop():
            with self._faults.watch("Localizing"):
                if len(estimates := self._localized(frames)):
                    self._diagnostics.note(estimates)
                    self._outputs.publish(estimates[-1:], frames.frame_id, self._inputs.mount())
        with self._faults.watch("Drawing"):
            self._outputs.catch_up(self._localizer, self._inputs.mount())

    def _localized(self, frames: Frames) -> Estimates:
        if self._given is not None:  # only now is the array's mount sure to be known
            given, self._given = self._given, None
            try:
                self._localizer.set_pose(*array_hint(given, self._inputs.mount()))
            except MappingError as error:
                self._node.get_logger().warning(f"The initial pose is ignored. {error}")
        return self._localizer.add(frames)

    def _take_pose(self, message: Any) -> None:
        log, frame = self._node.get_logger(), message.header.frame_id.lstrip("/")
        if frame != self._frame:
            log.warning(f"An initial pose in '{frame}' is ignored. Give it in '{self._frame}'.")
            return
        self._update()  # the frames that came before it
        self._given, position = message.pose, message.pose.pose.position
        log.info(f"Starting from the given pose, ({position.x:.2f}, {position.y:.2f}).")

    def _search_again(self, request: Any, response: Any) -> Any:
        self._given = None
        self._localizer.search_again()
        self._diagnostics.forget()
        self._outputs.show_status(SEARCHING)
        self._node.get_logger().info("Searching the whole map again.")
        return response


def _map_folder(settings: Settings) -> str:
    folder = settings.localization.map or settings.storage.load or settings.storage.directory
    if not folder:
        raise MappingError("No map is given. Set localization.map to a saved map's folder.")
    return folder


def _refuse_change(_: Settings) -> None:
    raise MappingError("The localizer reads its settings once. Start it again to change them.")
