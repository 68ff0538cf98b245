"""What a recording's first pose says about its odometry's frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Bools
from ...survey.keyframes import Keyframes

_AT_ORIGIN = 0.5  # metres that the first keyframe may lie from where its odometry was started
_LONGEST_BREAK = 5.0  # seconds between two files of one drive
_FASTEST = 2.0  # metres a second


def with_continuations(keyframes: Keyframes) -> Keyframes:
    """A recording that goes on where and when the last one ended is part of that one."""
    pauses = np.diff(keyframes.times, prepend=np.inf)
    steps = np.linalg.norm(np.diff(keyframes.positions, axis=0, prepend=0.0), axis=1)
    goes_on = (pauses > 0) & (pauses < _LONGEST_BREAK) & (steps < _FASTEST * pauses)
    return replace(keyframes, starts=keyframes.starts & ~(goes_on & ~_is_at_origin(keyframes)))


def may_share_frame(keyframes: Keyframes, origins: str) -> Bools:
    """For each recording, whether its poses may be taken as stated if the field cannot place it."""
    is_first = keyframes.starts | (np.arange(len(keyframes)) == 0)
    if origins == "auto":
        return ~_is_at_origin(keyframes)[is_first]
    return np.full(is_first.sum(), origins == "shared")


def _is_at_origin(keyframes: Keyframes) -> Bools:
    return np.asarray(np.linalg.norm(keyframes.positions[:, :2], axis=1) < _AT_ORIGIN)
