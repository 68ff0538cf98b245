"""Finds poses that jump far off the path and back."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from ...arrays import Bools
from ..keyframes import Keyframes, Trajectory

_LONGEST, _LONGEST_AT_END = 50, 4  # keyframes
_FAR, _VERY_FAR = 10, 200  # jumps
_AROUND = 41  # keyframes, whose median direction a reading is compared with
_LEAST_FLIP = 0.25  # radians by which the field's direction must leap on the map
_STATED = 3.0  # standard deviations of the orientation, on top of that
_OWN_SWING = 3.0  # times as far as it does for the sensor, which steel would turn too
_MOST_FLIPS = 0.03  # of the keyframes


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


def find_flips(keyframes: Keyframes) -> Bools:
    """(N,) the keyframes whose orientation leaps away and back while the readings stay, as when
    motion capture mistakes one marker for another."""
    is_flip = np.zeros(len(keyframes), dtype=bool)
    if len(keyframes) < _AROUND or not keyframes.oriented.all():
        return is_flip
    sensor = int(keyframes.present.sum(axis=0).argmax())
    vectors = keyframes.vectors[:, sensor].astype(float)
    if len(rows := np.flatnonzero(vectors.any(axis=1))) < _AROUND:
        return is_flip
    in_body = vectors[rows] / np.linalg.norm(vectors[rows], axis=1)[:, None]
    in_map = Rotation.from_quat(keyframes.quaternions[rows]).apply(in_body)
    off_body, off_map = (
        np.linalg.norm(own - median_filter(own, (_AROUND, 1), mode="mirror"), axis=1)
        for own in (in_body, in_map)
    )
    stated = np.sqrt(np.einsum("nii->n", keyframes.covariances[rows, 3:, 3:]))
    is_flip[rows] = off_map > np.maximum(_LEAST_FLIP + _STATED * stated, _OWN_SWING * off_body)
    # More are no glitches. The orientations are wrong throughout, which the model's choice names.
    return is_flip & (is_flip.mean() < _MOST_FLIPS)
