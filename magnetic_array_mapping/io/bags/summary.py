"""What a recording holds, and whether it can be mapped, in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timezone

from ...errors import MappingError
from ...moved import former_names
from ...poses.batch import SECOND
from ...settings import Settings
from ..messages import standard as messages
from ..quiet_tally import QuietTally
from ..trial import trial, verdict
from .plan import Plan, choose_poses, make_plan
from .reader import describe_plan, read_recording
from .reading_topics import listing
from .recording import Recording

_YEAR = 365 * 86_400 * SECOND


def summarise(recording: Recording, settings: Settings) -> Iterator[str]:
    """Lines of text. The recording is read through, as `magmap build` would read it."""
    yield from _contents(recording)
    yield ""
    missing = []
    try:
        plan = make_plan(recording, settings, need_poses=False, inherited=[])
    except MappingError as error:
        missing.append(str(error))
        if sources := recording.topics(messages.POSE_TYPES + messages.TF_TYPES):
            yield f"Pose sources: {listing(sources)}"
        else:
            missing.append("There is no pose: neither /tf nor a pose topic.")
    else:
        try:
            yield from _trial(recording, choose_poses(recording, plan), need_poses=True)
        except MappingError as error:
            missing.append(str(error))
            try:
                yield from _trial(recording, plan, need_poses=False)
            except MappingError as other:
                missing.append(str(other))
    yield from verdict(missing)


def _contents(recording: Recording) -> Iterator[str]:
    duration = (recording.end - recording.start) / SECOND
    start = f"{recording.start / SECOND:.3f} s"
    if _YEAR < recording.start < 1000 * _YEAR:
        date = datetime.fromtimestamp(recording.start // SECOND, timezone.utc)
        start = f"{date:%Y-%m-%d %H:%M:%S} UTC"
    yield f"Bag: {recording.name}"
    yield f"{recording.counts.total():,} messages over {duration:.1f} s, from {start}"
    counts: Counter[tuple[str, str]] = Counter()
    for topic, count in recording.counts.items():
        counts[topic.name, topic.type_name] += count
    name_width, type_width = (max(len(key[column]) for key in counts) for column in (0, 1))
    for (name, type_name), count in sorted(counts.items()):
        rate = f" {count / duration:8.1f} Hz" if count > 2 and duration > 1e-3 else ""
        yield f"  {name:{name_width}}  {type_name:{type_width}}  {count:9,}{rate}"


def _trial(recording: Recording, plan: Plan, need_poses: bool) -> list[str]:
    tally = QuietTally()
    batches = read_recording(recording, plan, tally, need_poses)
    lines = trial(batches, recording.name, plan.settings if need_poses else None, tally)
    return [f"Input: {describe_plan(plan, need_poses)}", *lines]


__getattr__ = former_names(__name__)
