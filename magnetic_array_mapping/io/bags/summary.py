"""What a recording holds, and whether it can be mapped, in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timezone

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND
from ...settings import Settings
from ..messages import standard as messages
from .plan import Plan, choose_poses, make_plan
from .reader import describe_plan, read_recording
from .reading_topics import listing
from .recording import Recording

_YEAR = 365 * 86_400 * SECOND
_SAMPLES_A_BATCH = 200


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
    yield "Missing for mapping:" if missing else "Nothing is missing for mapping."
    yield from (f"  {line}" for line in dict.fromkeys(missing))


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
    tally = Tally()
    frame_count = sensor_count = reading_count = unreadable = 0
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    samples = []
    for frames in read_recording(recording, plan, tally, need_poses):
        with np.errstate(over="ignore"):
            norms = np.linalg.norm(frames.readings, axis=-1).ravel()
        finite = norms[np.isfinite(norms)]
        samples += finite[:: 1 + len(finite) // _SAMPLES_A_BATCH].tolist()
        frame_count, sensor_count = frame_count + len(frames), len(frames.offsets)
        reading_count, unreadable = (
            reading_count + len(norms),
            unreadable + len(norms) - len(finite),
        )
        low = np.minimum(low, frames.positions.min(axis=0))
        high = np.maximum(high, frames.positions.max(axis=0))
    if not samples:
        raise MappingError(f"All readings of {recording.name} are NaN. Check the driver.")
    median = float(np.median(samples))
    lines = [
        f"Input: {describe_plan(plan, need_poses)}",
        f"Frames: {frame_count:,} of {sensor_count} sensor{'s' * (sensor_count != 1)}; "
        f"{unreadable / reading_count:.1%} of the readings are missing or NaN",
        f"Median field: {median:.4g} uT"
        + ("" if 10 < median < 200 else ", far from the Earth's 25 to 65 uT; check input.unit"),
    ]
    if need_poses:
        lines.append(f"Path: {extent_text(low, high)}")
    return lines + dropped_lines(tally.dropped())


def extent_text(low: Floats, high: Floats) -> str:
    return (
        ", ".join(f"{a} {b:.2f} to {c:.2f}" for a, b, c in zip("xyz", low, high, strict=True))
        + " m"
    )


def dropped_lines(dropped: dict[str, dict[str, int]]) -> list[str]:
    return [
        f"Left out {unit}: "
        + ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in reasons.items())
        + "."
        for unit, reasons in dropped.items()
    ]
