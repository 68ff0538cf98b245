"""Finds something on the robot that switches on and off, from the steps that it leaves."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from ...survey.keyframes import Keyframes
from ...survey.readings import fit_turning
from .tracks import Tracks

_WIDTH = 3  # gaps between keyframes that a switch may take
_NEARBY = 31  # keyframes, whose usual jump is the yardstick
_CLEAR = 8.0  # usual jumps
_HARMFUL = 0.4  # of the field's spread
_ALIKE = 0.4  # of a step's size: by so much, on and off may differ
_STRAIGHT = 0.2  # radians of turning around a step; more makes steps of any fault of the heading
_IN_TURN = 0.7  # of the steps undo the one before, though some are missed
_MOST_MODELS = 100


def switches(tracks: Tracks) -> tuple[Ints, Floats]:
    """The rows after which one and the same step comes or goes, and its signed size at each."""
    keyframes = tracks.keyframes
    jumps, is_straight = _jumps_of(keyframes)
    sizes = np.linalg.norm(jumps, axis=1)
    is_broken = ~tracks.is_linked | np.diff(keyframes.present, axis=0).any(axis=1)
    is_peak = sizes == maximum_filter1d(sizes, 3 * _WIDTH)
    is_peak &= ~maximum_filter1d(is_broken, _WIDTH + 2) & (sizes > _HARMFUL * tracks.spread)
    usual = median_filter(sizes, _NEARBY, mode="reflect").clip(np.median(sizes))
    rows = np.flatnonzero(is_peak)
    is_clear = (is_straight & (sizes > _CLEAR * usual))[rows]
    if is_clear.sum() < 2:
        return rows[:0], np.zeros(0)

    # The clear steps give the disturbance's shape, which then shows it in the turns too.
    steps = jumps[rows]
    models = steps[is_clear][:: 1 + is_clear.sum() // _MOST_MODELS]
    signs = np.sign(models @ steps.T)
    misses = np.linalg.norm(signs[..., None] * steps - models[:, None], axis=2)
    are_like = misses < _ALIKE * np.linalg.norm(models, axis=1)[:, None]
    best = int(np.argmax(are_like[:, is_clear].sum(axis=1)))
    is_like = are_like[best]
    takes_turns = np.diff(signs[best, is_like]) != 0
    if is_like[is_clear].sum() < max(2, is_clear.sum() / 2) or takes_turns.mean() < _IN_TURN:
        return rows[:0], np.zeros(0)
    return rows[is_like], (signs[best] * sizes[rows])[is_like]


def _jumps_of(keyframes: Keyframes) -> tuple[Floats, Bools]:
    """Of the sensors' mean at each gap, along the array's axes; and where it goes straight."""
    weights = keyframes.present / keyframes.present.sum(axis=1, keepdims=True)
    turns = Rotation.from_quat(np.array(keyframes.quaternions))
    turning = np.convolve((turns[1:] * turns[:-1].inv()).magnitude(), np.ones(_WIDTH + 2), "same")
    if not (keyframes.has_vectors and keyframes.oriented.all()):
        magnitudes = np.sum(weights * keyframes.magnitudes, axis=1, keepdims=True)
        return _jumps(magnitudes), turning < _STRAIGHT
    # Along the map's axes and without the robot's steady field, a turn changes nothing.
    own = np.einsum("nm,nmk->nk", weights, keyframes.vectors)
    jumps = _jumps(turns.apply(own - fit_turning(turns, own)[0]))
    return turns[1:].apply(jumps, inverse=True), turning < _STRAIGHT


def _jumps(values: Floats) -> Floats:
    """(n - 1, c) the rise around each gap between keyframes, less that of the slope beside it."""
    rises = np.pad(np.diff(values, axis=0), [(_WIDTH // 2 + 1,) * 2, (0, 0)], mode="reflect")
    around = [rises[shift:][: len(values) - 1] for shift in range(_WIDTH + 2)]
    # A step may lie in one of the two slopes itself.
    first, second = (sum(around[1:-1]) - _WIDTH * slope for slope in (around[0], around[-1]))
    is_less = np.linalg.norm(first, axis=1) < np.linalg.norm(second, axis=1)
    return np.where(is_less[:, None], first, second)
