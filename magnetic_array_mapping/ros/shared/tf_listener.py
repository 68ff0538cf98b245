"""tf2_ros's listener, writing into the transform tree that bags are read with.

tf2's own buffer hides its samples, so it cannot tell a tracking gap, and looks up one stamp a call.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from geometry_msgs.msg import Quaternion, TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from tf2_ros import StaticTransformBroadcaster, TransformListener

from ...io.messages.standard import add_transform
from ...poses.transforms import MAX_FRAMES, TransformTree
from ...poses.up_axis import TO_Z_UP, Z_UP_SUFFIX
from .subscriptions import DEPTH, Arrival, PolledGroup, take_all


class TfListener:
    def __init__(self, node: Node, tree: TransformTree) -> None:
        self._node, self._tree = node, tree
        self._broadcaster: Any = None
        self._static: dict[str, Any] = {}
        self._receipt_time = 0.0
        # Best effort connects to every publisher, and a lost sample is interpolated over.
        qos = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        listener = self._listener = TransformListener(self, node, qos=qos)
        self._callbacks = [
            (listener.tf_static_sub, listener.static_callback),
            (listener.tf_sub, listener.callback),
        ]
        for subscription, _ in self._callbacks:
            subscription.callback_group = PolledGroup()

    def take(self) -> Iterator[Arrival]:
        for subscription, callback in self._callbacks:
            yield from take_all(subscription, partial(self._handle, callback))

    def move_to(self, tree: TransformTree) -> None:
        """Fill a new tree from now on. Static transforms are sent only once, so they go along."""
        self._tree = tree
        for transform in self._static.values():
            add_transform(tree, transform, True, 0.0)

    def publish_z_up(self, frame: str, up_axis: str) -> None:
        """Hang the map's turned frame in tf, once, so that RViz can place the map."""
        if self._broadcaster is None:
            x, y, z, w = TO_Z_UP[up_axis]
            message = TransformStamped(child_frame_id=frame)
            message.header.frame_id = frame.removesuffix(Z_UP_SUFFIX)
            message.transform.rotation = Quaternion(x=-x, y=-y, z=-z, w=w)
            self._broadcaster = StaticTransformBroadcaster(self._node)
            self._broadcaster.sendTransform(message)

    def set_transform(self, transform: Any, authority: str) -> None:
        add_transform(self._tree, transform, False, self._receipt_time)

    def set_transform_static(self, transform: Any, authority: str) -> None:
        if len(self._static) < MAX_FRAMES:
            self._static[transform.child_frame_id] = transform
        add_transform(self._tree, transform, True, self._receipt_time)

    def _handle(self, callback: Any, message: Any, receipt_time: float) -> None:
        self._receipt_time = receipt_time
        callback(message)
