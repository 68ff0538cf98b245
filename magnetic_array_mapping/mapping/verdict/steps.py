"""Finds something on the robot that switches on and off, from the steps that it leaves."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter1d, median_filter, uniform_filter1d
from scipy.spatial.transform import Rotation

from ...arrays import Floats, Ints
from ...survey.readings import fit_turning
from .tracks import Tracks

_SIDE, _DEGREE = 5, 3  # keyframes to each side of a step, and the polynomial that is the field
_SKIPPED = (0, 1)  # keyframes to each side that the switch itself may take
_NEARBY = 41  # keyframes, whose usual jump is the yardstick
_CLEAR = 4.5  # usual jumps
_HARMFUL = 0.4  # of the field's spread
_BEYOND_SLOPE = 4.0  # times what the field's typical slope makes of an uneven stride
_ALIKE = 0.4  # of a step's size: by so much, on and off may differ
_STRAIGHT = 0.2  # radians of turning around a step; more makes steps of any fault of the heading
_IN_TURN = 0.7  # of the steps undo the one before, though some are missed
_MOST_MODELS = 100


def switches(tracks: Tracks) -> tuple[Ints, Floats]:
    """The rows after which one and the same step comes or goes, and its signed size at each."""
    keyframes = tracks.keyframes
    weights = keyframes.present / keyframes.present.sum(axis=1, keepdims=True)
    turns = Rotation.from_quat(np.array(keyframes.quaternions))
    values = np.sum(weights * keyframes.magnitudes, axis=1, keepdims=True)
    if tracks.has_directions:
        # Along the map's axes and without the robot's steady field, a turn changes nothing.
        own = np.einsum("nm,nmk->nk", weights, keyframes.vectors)
        values = turns.apply(own - fit_turning(turns, own)[0])
    turning = 2 * _SIDE * uniform_filter1d((turns[1:] * turns[:-1].inv()).magnitude(), 2 * _SIDE)
    found = []
    for skipped in _SKIPPED:
        jumps = correlate1d(values, _step_filter(skipped), axis=0)[1:]
        jumps = turns[1:].apply(jumps, inverse=True) if tracks.has_directions else jumps
        found.append(_alike(tracks, jumps, turning))
    return max(found, key=lambda steps: len(steps[0]))


def _step_filter(skipped: int) -> Floats:
    """The weights that give a step's least-squares size, on top of a smooth field."""
    places = np.arange(-_SIDE - skipped, _SIDE + skipped) + 0.5
    design = np.column_stack([places > 0, np.vander(places, _DEGREE + 1)])
    return np.asarray(np.linalg.pinv(design * (np.abs(places) > skipped)[:, None])[0])


def _alike(tracks: Tracks, jumps: Floats, turning: Floats) -> tuple[Ints, Floats]:
    """`jumps` are (n - 1, c), along the array's axes."""
    sizes, nothing = np.linalg.norm(jumps, axis=1), (np.zeros(0, np.int64), np.zeros(0))
    is_broken = ~tracks.is_linked | np.diff(tracks.keyframes.present, axis=0).any(axis=1)
    is_broken[[0, -1]] = True
    is_peak = (sizes == maximum_filter1d(sizes, 2 * _SIDE + 3)) & (sizes > _HARMFUL * tracks.spread)
    # Keyframes that lie unevenly on a steep field make steps too.
    strides = np.linalg.norm(np.diff(tracks.keyframes.positions, axis=0), axis=1)
    uneven = maximum_filter1d(np.abs(strides - np.median(strides)), 3)
    is_peak &= sizes > _BEYOND_SLOPE * tracks.slopes[1:].mean(axis=1) * uneven
    rows = np.flatnonzero(is_peak & ~maximum_filter1d(is_broken, 2 * _SIDE + 1))
    usual = median_filter(sizes, _NEARBY, mode="reflect").clip(np.median(sizes))
    is_large = (sizes > _CLEAR * usual)[rows]
    is_clear = is_large & (turning[rows] < _STRAIGHT)
    if not is_clear.any():
        return nothing

    # The clear steps give the disturbance's shape, which then shows it in the turns too.
    steps = jumps[rows]
    models = steps[is_clear][:: 1 + is_clear.sum() // _MOST_MODELS]
    signs = np.sign(models @ steps.T)
    misses = np.linalg.norm(signs[..., None] * steps - models[:, None], axis=2)
    are_like = misses < _ALIKE * np.linalg.norm(models, axis=1)[:, None]
    best = int(np.argmax(are_like[:, is_clear].sum(axis=1)))
    is_like = are_like[best]
    takes_turns = np.diff(signs[best, is_like]) != 0
    is_common = is_like[is_large].sum() >= 2 and is_like[is_clear].mean() >= 0.5
    if not is_common or takes_turns.mean() < _IN_TURN:
        return nothing
    return rows[is_like], (signs[best] * sizes[rows])[is_like]
