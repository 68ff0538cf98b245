"""Finds poses that jump far off the path and back."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools
from ..keyframes import Trajectory

_LONGEST, _LONGEST_AT_END = 50, 4  # keyframes
_FAR, _VERY_FAR = 10, 200  # jumps


def find_glitches(path: Trajectory) -> Bools:
    """(N,) the keyframes of short excursions."""
    positions = path.positions
    is_glitch = np.zeros(len(positions), dtype=bool)
    if len(positions) < 10:
        return is_glitch
    moves, waits = np.diff(positions, axis=0), np.diff(path.times)
    steps = np.linalg.norm(moves, axis=1)
    jump = max(0.5, 10 * float(np.median(steps[steps > 0]))) if steps.any() else 0.5
    speeds = steps / np.where(waits > 0, waits, np.inf)
    speed = float(np.median(speeds))
    # Poses interpolated towards a glitch fly there in small steps.
    is_jump = (steps > jump) | ((speeds > max(20.0, 10 * speed)) & (steps > jump / 10))
    # Keyframes also lie far apart where the robot crossed floor that needs no more of them.
    is_driven, is_flown = (waits > 0) & (speeds <= 3 * speed), speeds > 5 * speed

    lengths = np.diff(np.r_[0, np.flatnonzero(is_jump) + 1, len(positions)])
    is_short = np.repeat(lengths <= min(_LONGEST, lengths.max() / 4), lengths)
    for start, stop in np.flatnonzero(np.diff(np.r_[False, is_short, False])).reshape(-1, 2):
        if path.starts[start] and (stop == len(positions) or path.starts[stop]):
            continue  # a short recording of its own
        ends = positions[[i for i in (start - 1, stop) if 0 <= i < len(positions)]]
        away = np.linalg.norm(positions[start:stop, None] - ends, axis=2).min(axis=1)
        around = slice(max(start - 1, 0), stop)
        if is_driven[around][is_jump[around]].all() and away.max() < _VERY_FAR * jump:
            continue
        if len(ends) == 1:
            # With no way back to show it false, a longer stretch must be much further off.
            least = _FAR if stop - start <= _LONGEST_AT_END else _VERY_FAR
            is_glitch[start:stop] = away > least * jump
            continue
        gap, both = float(np.linalg.norm(ends[1] - ends[0])), [start - 1, stop - 1]
        is_undone = np.linalg.norm(moves[both].sum(axis=0)) < steps[both].min() / 3
        if is_undone and is_flown[both].all():
            is_glitch[start:stop] = True
        elif away.max() > 2 * (gap + jump):
            is_glitch[start:stop] = away > gap / 2
    return is_glitch
