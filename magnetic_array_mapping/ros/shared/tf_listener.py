"""tf2_ros's listener, writing into the transform tree that bags are read with.

tf2's own buffer hides its samples, so it cannot tell a tracking gap, and looks up one stamp a call.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from tf2_ros import TransformListener

from ...io.messages.standard import add_transform
from ...poses.transforms import MAX_FRAMES, TransformTree
from .subscriptions import DEPTH, Arrival, PolledGroup, take_all


class TfListener:
    def __init__(self, node: Node, tree: TransformTree) -> None:
        self._tree = tree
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

    def set_transform(self, transform: Any, authority: str) -> None:
        add_transform(self._tree, transform, False, self._receipt_time)

    def set_transform_static(self, transform: Any, authority: str) -> None:
        if len(self._static) < MAX_FRAMES:
            self._static[transform.child_frame_id] = transform
        add_transform(self._tree, transform, True, self._receipt_time)

    def _handle(self, callback: Any, message: Any, receipt_time: float) -> None:
        self._receipt_time = receipt_time
        callback(message)
