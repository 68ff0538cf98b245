"""Hands a recording's messages to the intake: single sensors' in bulk, and others one by one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...common.tally import Tally
from ...poses.batch import SECOND
from ...poses.transforms import TransformTree
from ..messages.intake import Intake
from ..messages.standard import SENSOR_TYPES, add_transform
from .blocks import Block, joined
from .decoders import decoder_for
from .field_batches import decode_fields
from .plan import Plan
from .recording import Recording, is_static
from .storage import Topic

BATCH_MESSAGES = 4096  # that go one by one; well below the history that a track of poses keeps
_BULK_WEIGHT = 1 / 16  # of a message that goes in bulk
_BATCH_BYTES = 2**23

Handler = Callable[[Any, float], None]


class Feed:
    def __init__(self, plan: Plan, intake: Intake, tree: TransformTree, tally: Tally) -> None:
        self._intake, self._tally = intake, tally
        handlers = _handlers(plan, intake, tree)
        self._topics, self._names = list(handlers), list(plan.readings.values())
        self._routes = [(decoder_for(topic), handler) for topic, handler in handlers.items()]
        kinds = {(topic.type_name, topic.encoding) for topic in plan.readings}
        is_bulk = len(kinds) == 1 and self._topics[0].type_name in SENSOR_TYPES
        self._bulk_channels = len(plan.readings) if is_bulk and not plan.settings.input.field else 0

    def run(self, recording: Recording) -> Iterator[float | None]:
        """Yields the log time after each batch of messages, and then None."""
        for batch in self._batches(recording.blocks(self._topics)):
            is_bulk = batch.channels < self._bulk_channels
            taken = is_bulk.any() and self._add_in_bulk(batch[is_bulk])
            rest = batch[~is_bulk] if taken else batch
            for start in range(0, len(rest), BATCH_MESSAGES):
                if start:
                    yield int(rest.times[start - 1]) / SECOND
                self._add_singly(rest[start : start + BATCH_MESSAGES])
            yield int(batch.times[-1]) / SECOND
        yield None

    def _batches(self, blocks: Iterable[Block]) -> Iterator[Block]:
        parts: list[Block] = []
        room = 1.0
        for block in blocks:
            counts = np.where(block.channels < self._bulk_channels, _BULK_WEIGHT, 1.0)
            shares = np.maximum(
                counts / BATCH_MESSAGES, (block.stops - block.starts) / _BATCH_BYTES
            )
            totals, start = np.cumsum(np.r_[0.0, shares]), 0
            while (stop := int(np.searchsorted(totals, totals[start] + room - 1e-9))) <= len(block):
                stop = max(stop, start + 1)
                yield joined([*parts, _compact(block[start:stop])])
                parts, room, start = [], 1.0, stop
            if start < len(block):
                parts.append(_compact(block[start:]))
                room -= totals[-1] - totals[start]
        if parts:
            yield joined(parts)

    def _add_in_bulk(self, block: Block) -> bool:
        batch = decode_fields(block, self._topics)
        type_name = self._topics[0].type_name
        return batch is not None and self._intake.add_readings(self._names, type_name, batch)

    def _add_singly(self, block: Block) -> None:
        for log_time, channel, data in block.messages():
            decode, handle = self._routes[channel]
            if (message := decode(data)) is not None:
                handle(message, log_time / SECOND)
            else:
                name = self._topics[channel].name
                self._tally.drop("messages", "undecodable")
                self._tally.warn(f"Some messages on {name} cannot be decoded, and are dropped.")


def _compact(block: Block) -> Block:
    """Without the images that may lie between its messages, as a batch spans many chunks."""
    if int(np.sum(block.stops - block.starts)) * 4 > block.stops.max() - block.starts.min():
        return block
    return Block.of(block.times.tolist(), block.channels, [data for *_, data in block.messages()])


def _handlers(plan: Plan, intake: Intake, tree: TransformTree) -> dict[Topic, Handler]:
    """The readings' come first."""

    def add_transforms(static: bool, message: Any, receipt_time: float) -> None:
        for transform in message.transforms:
            add_transform(tree, transform, static, receipt_time)

    handlers: dict[Topic, Handler] = {
        topic: partial(intake.add_reading, name, topic.type_name)
        for topic, name in plan.readings.items()
    }
    others: dict[Topic, Handler] = {t: partial(add_transforms, is_static(t)) for t in plan.tf}
    others |= {t: partial(intake.add_pose, t.type_name) for t in plan.poses}
    others |= {t: partial(intake.add_covariance, t.type_name) for t in plan.covariances}
    return handlers | {topic: each for topic, each in others.items() if topic not in handlers}
