"""Streams the messages of bags through the intake."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

from ...common.tally import Tally, logger
from ...errors import MappingError
from ...moved import former_names
from ...poses.frames import Frames
from ...settings import Settings
from ..messages.intake import Intake
from .feed import Feed
from .plan import Plan, make_plan, start_tree
from .reading_topics import names_of
from .recording import Recording, open_recordings

_NOTABLE_LOSS = 0.05


def read_bags(
    paths: Iterable[str | os.PathLike[str]],
    settings: Settings,
    tally: Tally,
    need_poses: bool = True,
) -> Iterator[Frames]:
    """Posed frames, a batch at a time. Without `need_poses`, each pose is the identity."""
    if settings.pose.file and need_poses:
        tally.warn("pose.file is for readings in a table. A bag's readings take the bag's poses.")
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
    for now in Feed(plan, intake, tree, tally).run(recording):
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


__getattr__ = former_names(__name__)
