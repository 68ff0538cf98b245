"""One thing that is wrong with a survey, and the words for when it happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.words import listed
from ...survey.keyframes import Trajectory

_UNIX_TIME = 1e8  # seconds; later stamps are dates, which nobody can read
_LISTED = 8  # spans in a sentence; the report has them all


@dataclass(frozen=True)
class Finding:
    cause: str
    """disturbance, drift, dead_sensor, lag, bias or unknown."""
    text: str
    """What was seen, and the fix."""
    spoils_map: bool = True
    details: dict[str, Any] = field(default_factory=dict)


def spans_in_words(path: Trajectory, spans: Sequence[tuple[int, int]]) -> str:
    """Such as "from 12 to 20 s and 32 to 40 s", for spans from one row to another."""
    recordings, words = path.recordings(), []
    for first, last in spans[:_LISTED]:
        start = int(np.searchsorted(recordings, recordings[first]))
        times = path.times[[first, last]] - path.times[start] * (path.times[start] > _UNIX_TIME)
        text = f"{times[0]:.1f} to {times[1]:.1f} s"
        if not path.times.any():
            text = f"keyframe {first - start + 1} to {last - start + 1}"
        words.append(text + f" in recording {recordings[first] + 1}" * bool(recordings[-1]))
    if len(spans) > _LISTED:
        words.append(f"{len(spans) - _LISTED} more times")
    counted = ", counted from the first keyframe" * bool(path.times.max() > _UNIX_TIME)
    return f"from {listed(words)}{counted}"


def stamps_of(path: Trajectory, spans: Sequence[tuple[int, int]]) -> list[dict[str, Any]]:
    """The same spans for the report, on the input's own clock."""
    recordings = path.recordings()
    return [
        {
            "recording": int(recordings[a]) + 1,
            "from": path.times[a].item(),
            "to": path.times[b].item(),
        }
        for a, b in spans
    ]
