"""What both nodes publish in the same way: latched topics, their status, and a transform."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ...common.tally import Tally
from ...errors import MappingError
from .map_messages import key_values

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class StatusPublisher:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish(self, level: Any, summary: str, values: Mapping[str, object], tally: Tally) -> None:
        """The `values` come first, and then what was dropped and warned of."""
        values = dict(values)
        for unit, reasons in tally.dropped().items():
            values |= {f"dropped.{unit}.{reason}": count for reason, count in reasons.items()}
        values |= {f"warning.{n}": text for n, text in enumerate(tally.warnings(), start=1)}
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message=summary,
            hardware_id="magnetometer array",
            values=key_values(values),
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def transform_broadcaster(node: Node, setting: str) -> Any:
    """`setting` is the one that asks for it."""
    try:
        from tf2_ros import TransformBroadcaster
    except ImportError as error:
        raise MappingError(
            f"{setting} needs tf2_ros, which cannot be imported ({error}). Install the ROS "
            f"package tf2_ros_py, or set {setting} to false."
        ) from None
    return TransformBroadcaster(node)
