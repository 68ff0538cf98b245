"""Streams the messages of bags through the intake."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from ...common.tally import Tally, logger
from ...errors import MappingError
from ...poses.batch import SECOND
from ...poses.frames import Frames
from ...poses.transforms import TransformTree
from ...settings import Settings
from ..messages.intake import Intake
from ..messages.standard import add_transform
from .decoders import Decoder, decoder_for
from .plan import Plan, make_plan, start_tree
from .reading_topics import names_of
from .recording import Recording, is_static, open_recordings
from .storage import Topic

BATCH_MESSAGES = 4096
_BATCH_BYTES = 2**23
_PROGRESS_PERIOD = 2.0  # seconds
_NOTABLE_LOSS = 0.05

Handler = Callable[[Any, float], None]


def read_bags(
    paths: Iterable[str | os.PathLike[str]],
    settings: Settings,
    tally: Tally,
    need_poses: bool = True,
) -> Iterator[Frames]:
    """Posed frames, a batch at a time. Without `need_poses`, each pose is the identity."""
    with open_recordings(paths, tally) as recordings:
        plans: list[Plan] = []
        for recording in recordings:  # all are checked before the long work on the first
            inherited = plans[-1].static_transforms if plans else []
            plans.append(make_plan(recording, settings, need_poses, inherited))
        for recording, plan in zip(recordings, plans, strict=True):
            logger.info(f"Reading {recording.name}: {describe_plan(plan, need_poses)}")
            yield from read_recording(recording, plan, tally, need_poses)


def describe_plan(plan: Plan, need_poses: bool = True) -> str:
    names = names_of(plan.readings)
    text = f"readings on {names[0]}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    if not need_poses:
        return text
    source = f"on {plan.poses[0].name}" if plan.poses else f"from tf, in {plan.settings.map_frame}"
    return f"{text}, poses {source}"


def read_recording(
    recording: Recording, plan: Plan, tally: Tally, need_poses: bool
) -> Iterator[Frames]:
    for name in plan.settings.input.topics or ():
        if name not in plan.readings.values():
            tally.warn(f"{recording.name} has no messages on {name}; that sensor is left empty.")
    tree = start_tree(plan, tally)
    intake = Intake(plan.settings, tally, tree, need_poses, recorded=True)
    posed = 0
    for now in _feed(recording, _routes(plan, intake, tree), tally):
        for frames in intake.pop(now):
            posed += len(frames)
            yield frames
        if not posed and intake.is_hopeless:
            break
    if not posed:
        lack = intake.waiting_for() or "usable readings"
        raise MappingError(f"{recording.name} gives no frames. It needs {lack}.")
    if (lost := intake.frames_received - posed) > max(10, _NOTABLE_LOSS * posed):
        tally.warn(
            f"{lost} of the {intake.frames_received} frames of {recording.name} have no pose."
        )


def _routes(
    plan: Plan, intake: Intake, tree: TransformTree
) -> dict[Topic, tuple[Decoder, Handler]]:
    def add_transforms(static: bool, message: Any, receipt_time: float) -> None:
        for transform in message.transforms:
            add_transform(tree, transform, static, receipt_time)

    handlers: dict[Topic, Handler] = {t: partial(add_transforms, is_static(t)) for t in plan.tf}
    handlers |= {t: partial(intake.add_pose, t.type_name) for t in plan.poses}
    handlers |= {t: partial(intake.add_covariance, t.type_name) for t in plan.covariances}
    for topic, name in plan.readings.items():
        handlers[topic] = partial(intake.add_reading, name, topic.type_name)
    return {topic: (decoder_for(topic), handler) for topic, handler in handlers.items()}


def _feed(
    recording: Recording, routes: dict[Topic, tuple[Decoder, Handler]], tally: Tally
) -> Iterator[float | None]:
    """Hands each message to its handler. Yields the log time after each batch, and then None."""
    total = sum(recording.counts[topic] for topic in routes)
    reported, size = time.monotonic(), 0
    for count, (log_time, topic, data) in enumerate(recording.records(routes), 1):
        decode, handle = routes[topic]
        if (message := decode(data)) is not None:
            handle(message, log_time / SECOND)
        else:
            tally.drop("messages", "undecodable")
            tally.warn(f"Some messages on {topic.name} cannot be decoded, and are dropped.")
        size += len(data)
        if count % BATCH_MESSAGES == 0 or size > _BATCH_BYTES:
            size = 0
            yield log_time / SECOND
            if time.monotonic() - reported > _PROGRESS_PERIOD:
                reported = time.monotonic()
                logger.info(f"Reading {recording.name}: {count / total:.0%}")
    yield None
