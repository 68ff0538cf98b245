"""Where odometry begins anew, and what its first pose then says about its frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats
from .keyframes import Keyframes

_AT_ORIGIN = 0.5  # metres that the first keyframe may lie from where its odometry was started
_LONGEST_BREAK = 5.0  # seconds between two files of one drive
_LONGEST_RESTART = 120.0  # seconds that a driver may take to come back
_USUAL_STEPS = 8  # keyframes to each side, which show how much the readings usually change
_ALIKE = 3.0  # times that
_JUMP = 3.0  # times the steps beside it
_FASTEST = 2.0  # metres a second


def in_pieces(keyframes: Keyframes) -> Keyframes:
    """With a start wherever the odometry begins anew. A recording that goes on where and when the
    last one ended is part of that one's piece."""
    pauses = np.diff(keyframes.times, prepend=np.inf)
    steps = np.linalg.norm(np.diff(keyframes.positions, axis=0, prepend=0.0), axis=1)
    goes_on = (pauses > 0) & (pauses < _LONGEST_BREAK) & (steps < _FASTEST * pauses)
    starts = keyframes.starts & ~(goes_on & ~_is_at_origin(keyframes))
    return replace(keyframes, starts=starts | restarts(keyframes.positions))


def restarts(positions: Floats) -> Bools:
    """The rows at which the position jumps back to zero."""
    steps = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1)
    usual = np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    is_at_zero = np.linalg.norm(positions[:, :2], axis=1) < _AT_ORIGIN / 2 + 2 * np.roll(steps, -1)
    return np.asarray(is_at_zero & (steps > np.maximum(_AT_ORIGIN, _JUMP * usual)))


def may_share_frame(keyframes: Keyframes, origins: str) -> Bools:
    """For each recording, whether its poses may be taken as stated if the field cannot place it."""
    is_first = keyframes.starts | (np.arange(len(keyframes)) == 0)
    if origins == "auto":
        return ~_is_at_origin(keyframes)[is_first]
    return np.full(is_first.sum(), origins == "shared")


def may_continue(keyframes: Keyframes) -> Bools:
    """For each recording, whether its odometry may only have been started again, with the robot
    still where the last one ended: it follows soon, and reads what that read."""
    firsts = np.flatnonzero(np.diff(keyframes.recordings(), prepend=-1))
    around = (firsts[:, None] + np.arange(-_USUAL_STEPS, _USUAL_STEPS)).clip(0, len(keyframes) - 1)
    present = keyframes.present[around][..., None]
    has_vectors = keyframes.has_vectors
    values = keyframes.vectors[around] if has_vectors else keyframes.magnitudes[around][..., None]
    means = (values * present).sum(axis=2) / np.maximum(present.sum(axis=2), 1)
    changes = np.linalg.norm(np.diff(means, axis=1), axis=2)
    is_alike = changes[:, _USUAL_STEPS - 1] < _ALIKE * np.median(changes, axis=1)
    pauses = keyframes.times[firsts] - keyframes.times[firsts - 1]
    # One magnitude is alike in many places.
    longest = _LONGEST_RESTART if has_vectors else _LONGEST_BREAK
    return np.asarray(is_alike & (pauses > 0) & (pauses < longest) & (firsts > 0))


def _is_at_origin(keyframes: Keyframes) -> Bools:
    return np.asarray(np.linalg.norm(keyframes.positions[:, :2], axis=1) < _AT_ORIGIN)
