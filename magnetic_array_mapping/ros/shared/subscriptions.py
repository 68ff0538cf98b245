"""Subscriptions that find their own type and reliability, and are read in batches."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from rclpy.callback_groups import CallbackGroup
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ...errors import MappingError

DEPTH = 5000  # messages that the middleware holds for us: ten seconds of a 500 Hz topic
_NO_PUBLISHER = "has no publisher"

Handler = Callable[[Any, float], None]
"""Takes a message and its receipt time."""


class Arrival(NamedTuple):
    wall_time: float
    handler: Handler
    message: Any


class PolledGroup(CallbackGroup):
    """Keeps subscriptions out of the executor, so that `take_all` alone reads them.

    The executor rebuilds its wait set and gives up the interpreter lock for each message, which
    costs several times as much as the message, and falls behind while the solver runs.
    """

    def can_execute(self, entity: Any) -> bool:
        return False


def take_all(subscription: Any, handler: Handler) -> Iterator[Arrival]:
    """In the order sent: a message that was resent came later than those that waited for it."""
    latest = 0.0
    with subscription.handle:
        for _ in range(DEPTH):
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            received = taken[1].get("received_timestamp")  # 0 where the middleware has none
            latest = max(latest, received / 1e9 if received else time.time())
            yield Arrival(latest, handler, taken[0])


class Topic:
    """One input topic. `types` are the ones that fit, or None for any."""

    def __init__(
        self,
        node: Node,
        name: str,
        types: Sequence[str] | None,
        handler: Callable[[str, Any, float], None],
    ) -> None:
        self._node, self._name, self._types, self._handler = node, name, types, handler
        try:
            self.full_name = node.resolve_topic_name(name)
        except (InvalidTopicNameException, RuntimeError, ValueError):
            raise MappingError(f"'{name}' is not a valid topic name. Correct it.") from None
        self._subscription: Any = None
        self._type_name = ""
        self._is_reliable = False
        self._problem: str | None = None

    @property
    def is_subscribed(self) -> bool:
        return self._subscription is not None

    def problem(self) -> str | None:
        """Why nothing can come, as a clause."""
        hint = self._alternatives() if self._problem == _NO_PUBLISHER else ""
        return self._problem and f"{self.full_name} {self._problem}{hint}"

    def take(self) -> Iterator[Arrival]:
        if self._subscription is not None:
            yield from take_all(self._subscription, self._handle)

    def discover(self) -> None:
        """Follow the publishers: reliable if they all are, as then nothing is lost."""
        publishers = self._node.get_publishers_info_by_topic(self._name)
        offered = sorted({publisher.topic_type for publisher in publishers})
        fitting = [name for name in offered if self._types is None or name in self._types]
        if not fitting:
            self._problem = (
                f"is a {offered[0]}; use one of {', '.join(self._types or ())}"
                if offered
                else _NO_PUBLISHER
            )
            return
        self._problem = None
        type_name = self._type_name if self._type_name in fitting else fitting[0]
        is_reliable = all(
            publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for publisher in publishers
            if publisher.topic_type == type_name
        )
        if type_name != self._type_name or (self._is_reliable and not is_reliable):
            self._subscribe(type_name, is_reliable)

    def _subscribe(self, type_name: str, is_reliable: bool) -> None:
        module, _, class_name = type_name.rpartition("/")
        try:
            message_class = getattr(import_module(module.replace("/", ".")), class_name)
        except (ImportError, AttributeError):
            self._problem = f"is a {type_name}, which is not installed; source its workspace"
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        reliability = ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._node.create_subscription(
            message_class,
            self._name,
            lambda _: None,
            QoSProfile(depth=DEPTH, reliability=reliability),
            callback_group=PolledGroup(),
        )
        self._type_name, self._is_reliable = type_name, is_reliable
        self._node.get_logger().info(
            f"Reading {self.full_name} ({type_name}, {reliability.name.lower()})."
        )

    def _handle(self, message: Any, receipt_time: float) -> None:
        self._handler(self._type_name, message, receipt_time)

    def _alternatives(self) -> str:
        names = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if set(types) & set(self._types or ())
            and "/magnetic_map/" not in name
            and self._node.count_publishers(name)
        ]
        return f"; of a fitting type there is {', '.join(names[:5])}" if names else ""
