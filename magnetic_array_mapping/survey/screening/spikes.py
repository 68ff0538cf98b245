"""Finds readings that stand off their neighbours, along the path or across the array."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view as windows
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from ...common.numerics import STD_PER_MEDIAN
from ..keyframes import Keyframes
from .array_spikes import across_array, smooth_shapes, within_frames
from .bars import LOW_BAR, MIDDLE_BAR, MOST_PASSES, NEIGHBOURS, are_common

_LONGEST_BURST, _BURST_JUMP = 50, 20.0  # keyframes, and typical changes between two
_FEW_KEYFRAMES = 1000
_CORNER = 0.3  # radians of turning within two keyframes


def find_spikes(keyframes: Keyframes, used: Bools) -> Bools:
    """(N, m) among the readings in `used`."""
    values = keyframes.magnitudes
    is_spike, scores = np.zeros_like(used), np.zeros(used.shape)
    least_std = np.full(used.shape[1], np.inf)
    travel = _travel(keyframes)
    may_be_large, may_be_sideways = _suspects(keyframes, used, travel)
    for sensor in np.flatnonzero(used.sum(axis=0) > NEIGHBOURS):
        rows = np.flatnonzero(used[:, sensor])
        least_std[sensor] = least = _resolution(values[rows, sensor])
        is_clean = not may_be_large[sensor]
        for test in (_bursts,) if is_clean else (_large, _bursts):
            for _ in range(MOST_PASSES):  # one spike may hide the next
                is_found = test(values[rows, sensor], travel[rows], least)
                is_spike[rows[is_found], sensor] = True
                rows = rows[~is_found]
                if not is_found.any():
                    break
        scores[rows, sensor] = _scores_along_path(values[rows, sensor], travel[rows], least)
        if may_be_sideways[sensor] or is_spike[:, sensor].any():
            is_spike[rows, sensor] = _sideways(keyframes, rows, int(sensor), travel[rows], least)

    basis = smooth_shapes(keyframes.offsets[-1])
    if are_common(is_spike | (scores > MIDDLE_BAR), used):
        for sensor in np.flatnonzero((used & ~is_spike).sum(axis=0) > NEIGHBOURS):
            rows = np.flatnonzero(used[:, sensor] & ~is_spike[:, sensor])
            level = _levelled(values[rows, sensor])
            is_spike[rows, sensor] = _large(level, travel[rows], least_std[sensor])
        is_spike |= scores > LOW_BAR
        if basis is not None:
            is_spike |= within_frames(values, used & ~is_spike, basis, least_std)
    if basis is not None:
        is_spike |= across_array(values, used & ~is_spike, basis, least_std)
    return is_spike


def _suspects(keyframes: Keyframes, used: Bools, travel: Floats) -> tuple[Bools, Bools]:
    """(m,) the sensors whose magnitudes, and whose axes, need a closer look. A live update has few
    keyframes, and most of its time would go into looking at one sensor after another."""
    suspects, is_whole = np.ones((2, used.shape[1]), bool), used.all(axis=0)
    if len(used) <= _FEW_KEYFRAMES and is_whole.any():
        numbers = np.dstack([keyframes.magnitudes, keyframes.vectors])[:, is_whole]
        series = np.ascontiguousarray(numbers.reshape(len(used), -1).T)
        is_found = _large(series, travel, 1e-30).any(axis=1).reshape(-1, 4)
        suspects[:, is_whole] = is_found[:, 0], is_found[:, 1:].any(axis=1)
    return suspects[0], suspects[1]


def _travel(keyframes: Keyframes) -> Floats:
    """(N,) of the outermost sensor, at most, in typical steps."""
    turns = keyframes.quaternions
    chords = 2 * np.sqrt(np.maximum(0.0, 1 - np.sum(turns[1:] * turns[:-1], axis=1) ** 2))
    steps = np.linalg.norm(np.diff(keyframes.positions, axis=0), axis=1)
    steps += np.linalg.norm(keyframes.offsets[-1], axis=1).max() * chords
    typical = np.median(steps[steps > 0]) if steps.any() else 1.0
    return np.r_[0.0, np.cumsum(steps / typical)]


def _resolution(series: Floats) -> float:
    """The least change that means anything: a coarse sensor's step, else a good one's noise."""
    steps = np.abs(np.diff(series))
    quantum = steps[steps > 0].min() if steps.any() and np.mean(steps == 0) > 0.1 else 0.0
    return float(max(quantum, 1e-4 * np.median(np.abs(series)), 1e-30))


def _local_median(sizes: Floats, centres: Ints, which: tuple[Ints, ...] = ()) -> Floats:
    """`which` are the centres' series, if the sizes are of several."""
    width = min(2 * NEIGHBOURS + 1, sizes.shape[-1])
    starts = np.clip(centres - width // 2, 0, sizes.shape[-1] - width)
    return np.median(windows(sizes, width, axis=-1)[(*which, starts)], axis=1)


def _levelled(series: Floats) -> Floats:
    """Without the slope, on which two spikes in a row would hide."""
    slopes = np.pad(np.sort(windows(np.diff(series), 5))[:, 2], 2, mode="edge")
    return series - np.r_[0.0, np.cumsum(slopes)]


def _large(series: Floats, travel: Floats, resolution: float) -> Bools:
    """Readings far off the median of five, which two spikes in a row do not move. The series may
    be several, as rows."""
    is_large, count = np.zeros(series.shape, dtype=bool), series.shape[-1]
    if count <= NEIGHBOURS:
        return is_large
    medians = np.sort(windows(series, 5, axis=-1))[..., 2]
    excess = np.abs(series - medians[..., (np.arange(count) - 2).clip(0, count - 5)])
    steps = np.abs(np.diff(series))
    sizes = np.maximum(3.0 * steps[..., 1:], 4.5 * np.abs(np.diff(series, 2)))
    least = np.maximum(np.median(sizes, axis=-1), 4 * resolution)
    found = np.nonzero(excess > least[..., None])
    which, rows = found[:-1], found[-1]
    # Near steel the field itself is rough, so the bar is the local one where that is higher.
    bar = np.maximum(least[which], _local_median(sizes, rows - 1, which))
    # The field may change more where the five lie far off: at an end, or across a gap.
    first = np.clip(rows - 2, 0, count - 5)
    reach = np.maximum(travel[rows] - travel[first], travel[first + 4] - travel[rows])
    bar *= np.maximum(1.0, reach / 2)
    # A real peak has flanks. Their effect is capped, as a second spike also looks like one.
    flank = np.minimum(np.sort(windows(steps, 4, axis=-1)[(*which, first)])[:, 1], 4 * bar)
    bar = np.maximum(bar, 4 * flank) + np.where(first == rows - 2, 0.0, 3 * flank)
    is_large[found] = excess[found] > bar
    return is_large


def _sideways(
    keyframes: Keyframes, rows: Ints, sensor: int, travel: Floats, resolution: float
) -> Bools:
    """Spikes across the field, which hardly change its magnitude.

    They must show along the map's axes too, as any turn moves the sensor's own. In a corner a
    sensor's bias moves those as well, so corners are passed over.
    """

    def stand_out(vectors: Floats) -> Bools:
        axes = np.ascontiguousarray(vectors.T)
        found = [_large(axis, travel, max(4 * resolution, _resolution(axis))) for axis in axes]
        return np.asarray(np.any(found, axis=0))

    vectors = keyframes.vectors[rows, sensor].astype(float)
    is_spike = stand_out(vectors) & keyframes.oriented[rows]
    if is_spike.any():
        turns = keyframes.quaternions[rows]
        around = windows(np.pad(turns, ((2, 2), (0, 0)), mode="edge"), 5, axis=0)
        likeness = np.abs(np.einsum("nk,nkw->nw", turns, around)).min(axis=1)
        is_spike &= likeness > np.cos(_CORNER / 2)
        is_spike &= stand_out(Rotation.from_quat(turns).apply(vectors))
    return is_spike


def _bursts(series: Floats, travel: Floats, resolution: float) -> Bools:
    """Short stretches that jump far away from the usual field, and back."""
    is_burst = np.zeros(len(series), dtype=bool)
    if len(series) <= NEIGHBOURS:
        return is_burst
    steps = np.abs(np.diff(series))
    sizes = steps / np.maximum(1.0, np.diff(travel)) / _BURST_JUMP
    jumps = np.flatnonzero(sizes > max(np.median(steps), resolution))
    jumps = jumps[sizes[jumps] > _local_median(steps, jumps)]
    away = np.abs(series - np.median(series))
    for before, last in pairwise(jumps):
        inside = slice(before + 1, last + 1)
        roughness = np.median(steps[before + 1 : last]) if last > before + 1 else 0.0
        if last - before <= _LONGEST_BURST and roughness < sizes[[before, last]].min():
            is_burst[inside] = away[inside].min() > 2 * max(away[before], away[last + 1])
    return is_burst


def _scores_along_path(series: Floats, travel: Floats, resolution: float) -> Floats:
    """How far each lone peak or dip is off the cubic through its four neighbours."""
    scores = np.zeros(len(series))
    if len(series) <= NEIGHBOURS:
        return scores
    excess = np.diff(series, 4) / 6
    least = max(STD_PER_MEDIAN * float(np.median(np.abs(excess))), resolution)
    rows = np.flatnonzero(np.abs(excess) > LOW_BAR * least)
    size = np.abs(excess[rows])
    a, b, c, d, e = windows(series, 5)[rows].T * np.sign(excess[rows])
    # At a corner of the path, or after uneven steps, a reading continues one side's trend or lies
    # between its neighbours. A spike does neither.
    is_lone = (c > np.maximum(b, d)) & (c - np.maximum(2 * b - a, 2 * d - e) > size / 3)
    is_lone &= windows(np.diff(travel), 4)[rows].max(axis=1) < 2.5
    # The local median is coarse, and the spike itself raises it, so it counts for less.
    std = np.maximum(least, _local_median(np.abs(excess), rows))
    scores[rows + 2] = is_lone * size / std
    return scores
