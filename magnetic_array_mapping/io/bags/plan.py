"""Decides, before a recording is read, which topics give the readings and the poses."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND
from ...poses.locator import DEFAULT_BODY, uses_pose_topic
from ...poses.transforms import TransformTree, lineage
from ...settings import Settings
from ..messages import standard as messages
from ..quiet_tally import QuietTally
from .reading_topics import choose_reading_topics, listing, named_topic, names_of
from .recording import Recording, is_static
from .storage import Topic


@dataclass(frozen=True)
class Plan:
    settings: Settings
    """With the pose source and the map frame filled in."""
    readings: dict[Topic, str]
    static_transforms: list[Any]
    """Read ahead, because /tf_static may be logged after the readings that need it."""
    tf: list[Topic]
    poses: list[Topic] = field(default_factory=list)
    covariances: list[Topic] = field(default_factory=list)


def make_plan(
    recording: Recording, settings: Settings, need_poses: bool, inherited: list[Any]
) -> Plan:
    """`inherited` are the static transforms to use if this recording has none of its own."""
    readings = choose_reading_topics(recording, settings.input)
    tf = tf_topics(recording, next(iter(readings)).name)
    plan = Plan(settings, readings, static_transforms(recording, tf) or inherited, tf)
    return choose_poses(recording, plan) if need_poses else plan


def tf_topics(recording: Recording, reading_topic: str) -> list[Topic]:
    """Robots in other namespaces have their own /tf, often with the same frame names."""
    topics = recording.topics(messages.TF_TYPES)
    own = [t for t in topics if reading_topic.startswith(t.name[: t.name.rfind("/") + 1])]
    return topics if all(map(is_static, own)) else own


def static_transforms(recording: Recording, tf: list[Topic]) -> list[Any]:
    """The first value of each link."""
    links: dict[str, Any] = {}
    for _, message in recording.messages(list(filter(is_static, tf))):
        for transform in message.transforms:
            links.setdefault(transform.child_frame_id, transform)
    return list(links.values())


def start_tree(plan: Plan, tally: Tally) -> TransformTree:
    pose = plan.settings.pose
    tree = TransformTree(pose.max_gap, tally, pose.metres_per_unit)
    for transform in plan.static_transforms:
        messages.add_transform(tree, transform, True, 0.0)
    return tree


def choose_poses(recording: Recording, plan: Plan) -> Plan:
    settings, pose = plan.settings, plan.settings.pose
    fitting = recording.topics(messages.POSE_TYPES)
    if not uses_pose_topic(settings):
        map_frame, lack = _probe_tf(recording, plan, must_move=bool(fitting) and not pose.source)
        if map_frame:
            settings = settings.updated({"pose.source": "tf", "map_frame": map_frame})
            name, types = pose.covariance_topic, messages.COVARIANCE_TYPES
            covariances = _typed(recording, "pose.covariance_topic", name, types) if name else []
            return replace(plan, settings=settings, covariances=covariances)
        if pose.source == "tf" or not fitting:
            others = f"Pose topics: {listing(fitting)}" if fitting else "No topic has poses either"
            raise MappingError(
                f"{recording.name} has no pose for the readings: {lack}. {others}. Mapping needs "
                "/tf, or Odometry, PoseStamped, PoseWithCovarianceStamped or TransformStamped."
            )
    if not pose.topic and len(names_of(fitting)) != 1:
        raise MappingError(
            f"{recording.name} has {'several pose topics' if fitting else 'no pose topic'}: "
            f"{listing(fitting)}. Choose one with --set pose.topic=NAME, or use tf."
        )
    poses = _typed(recording, "pose.topic", pose.topic or fitting[0].name, messages.POSE_TYPES)
    settings = settings.updated({"pose.source": "topic", "pose.topic": poses[0].name})
    return replace(plan, settings=settings, poses=poses)


def _typed(recording: Recording, setting: str, name: str, types: tuple[str, ...]) -> list[Topic]:
    fitting = recording.topics(types)
    topics = named_topic(recording, setting, name, fitting)
    if not all(topic in fitting for topic in topics):
        raise MappingError(
            f"{name} carries {topics[0].type_name}, which {setting} does not take. Topics that "
            f"fit: {listing(fitting)}."
        )
    return topics


def _probe_tf(recording: Recording, plan: Plan, must_move: bool) -> tuple[str | None, str]:
    """The frame in which tf tracks the array; or None, and what tf lacks."""
    dynamic = [topic for topic in plan.tf if not is_static(topic)]
    if not dynamic:
        return None, "there is no /tf"
    wanted = (plan.settings.map_frame or "map").lstrip("/")
    candidates = _array_frames(recording, plan)
    tree = start_tree(plan, QuietTally())  # the reading proper will meet the same faults
    first_values: dict[str, Any] = {}
    moving: set[str] = set()

    def is_tracked_in(target: str, frame: str) -> bool:
        is_fixed = lineage(tree, frame, True)[-1] == lineage(tree, target, True)[-1]
        return not is_fixed and lineage(tree, frame)[-1] == lineage(tree, target)[-1]

    for time, message in recording.messages(dynamic):
        for transform in message.transforms:
            child = transform.child_frame_id.lstrip("/")
            is_new = child not in first_values
            if first_values.setdefault(child, transform.transform) != transform.transform:
                moving.add(child)
            messages.add_transform(tree, transform, False, time / SECOND)
            if is_new and is_tracked_in(wanted, candidates[0]):
                return wanted, ""
    for frame in candidates:
        above = lineage(tree, frame)
        if is_tracked_in(wanted, frame):
            return wanted, ""
        # ROS 1 robots repeat their fixed links on /tf, which says nothing of where they are.
        is_telling = bool(moving.intersection(above)) or not must_move
        if not plan.settings.map_frame and is_telling and is_tracked_in(above[-1], frame):
            return above[-1], ""
    frames = sorted({*tree.links, *(link.parent for link in tree.links.values())})
    within = f" in {wanted}" if plan.settings.map_frame else ""
    return None, (
        f"tf does not track frame {candidates[0]}{within} "
        f"(it has {', '.join(frames[:20])}{', ...' if len(frames) > 20 else ''}; see array.frame, "
        "pose.body_frame and map_frame)"
    )


def _array_frames(recording: Recording, plan: Plan) -> list[str]:
    """The frames that tf may know the array by, the likeliest first."""
    settings = plan.settings
    if given := settings.pose.body_frame or settings.array.frame:
        return [given.lstrip("/")]
    frames = [name.lstrip("/") for name in settings.array.sensor_frames or ()]
    for _, message in islice(recording.messages(plan.readings), 8 * len(plan.readings)):
        if settings.input.field:
            frames += [s[1] for s in messages.decode_nested_fields(message, settings.input.field)]
        elif hasattr(message, "header"):
            frames.append(messages.frame_of(message.header))
    frames = list(dict.fromkeys(filter(None, frames)))
    return frames if len(frames) == 1 else [*frames, DEFAULT_BODY]
