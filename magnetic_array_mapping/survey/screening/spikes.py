"""Finds readings that stand off their neighbours, along the path or across the array."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view as windows
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from ..keyframes import Keyframes

_NEIGHBOURS = 10  # on each side, that tell how rough the field is
_STD_PER_MEDIAN = 1.4826  # of the sizes of Gaussian errors
_LEAST_SENSORS = 6  # to compare them with each other
_LONGEST_BURST, _BURST_JUMP = 50, 20.0  # keyframes, and typical changes between two
_MOST_PASSES = 5
_CORNER = 0.3  # radians of turning within two keyframes
_SPIKY_CAUTION = 0.5  # two spikes also make a whole frame fit badly, so that excuses less
_CHUNK = 4096  # frames
# In standard deviations. Noise reaches the low bar now and then, so that bar holds only once more
# readings pass the middle one than noise and corners explain. Clean data then lose nothing.
_HIGH_BAR, _MIDDLE_BAR, _LOW_BAR = 7.0, 4.5, 3.5


def find_spikes(keyframes: Keyframes, used: Bools) -> Bools:
    """(N, m) among the readings in `used`."""
    values = keyframes.magnitudes
    is_spike, scores = np.zeros_like(used), np.zeros(used.shape)
    least_std = np.full(used.shape[1], np.inf)
    travel = _travel(keyframes)
    for sensor in np.flatnonzero(used.sum(axis=0) > _NEIGHBOURS):
        rows = np.flatnonzero(used[:, sensor])
        least_std[sensor] = least = _resolution(values[rows, sensor])
        for test in (_large, _bursts):
            for _ in range(_MOST_PASSES):  # one spike may hide the next
                is_found = test(values[rows, sensor], travel[rows], least)
                is_spike[rows[is_found], sensor] = True
                rows = rows[~is_found]
                if not is_found.any():
                    break
        scores[rows, sensor] = _scores_along_path(values[rows, sensor], travel[rows], least)
        is_spike[rows, sensor] = _sideways(keyframes, rows, int(sensor), travel[rows], least)

    basis = _smooth_shapes(keyframes.offsets[-1])
    if _are_common(is_spike | (scores > _MIDDLE_BAR), used):
        for sensor in np.flatnonzero((used & ~is_spike).sum(axis=0) > _NEIGHBOURS):
            rows = np.flatnonzero(used[:, sensor] & ~is_spike[:, sensor])
            level = _levelled(values[rows, sensor])
            is_spike[rows, sensor] = _large(level, travel[rows], least_std[sensor])
        is_spike |= scores > _LOW_BAR
        if basis is not None:
            is_spike |= _within_frames(values, used & ~is_spike, basis, least_std)
    if basis is not None:
        is_spike |= _across_array(values, used & ~is_spike, basis, least_std)
    return is_spike


def _are_common(is_suspect: Bools, is_tested: Bools) -> bool:
    return bool(np.count_nonzero(is_suspect) > 2 + np.count_nonzero(is_tested) / 1000)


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


def _local_median(sizes: Floats, centres: Ints) -> Floats:
    width = min(2 * _NEIGHBOURS + 1, len(sizes))
    starts = np.clip(centres - width // 2, 0, len(sizes) - width)
    return np.median(windows(sizes, width)[starts], axis=1)


def _levelled(series: Floats) -> Floats:
    """Without the slope, on which two spikes in a row would hide."""
    slopes = np.pad(np.sort(windows(np.diff(series), 5))[:, 2], 2, mode="edge")
    return series - np.r_[0.0, np.cumsum(slopes)]


def _large(series: Floats, travel: Floats, resolution: float) -> Bools:
    """Readings far off the median of five, which two spikes in a row do not move."""
    is_large = np.zeros(len(series), dtype=bool)
    if len(series) <= _NEIGHBOURS:
        return is_large
    excess = np.abs(series - np.pad(np.sort(windows(series, 5))[:, 2], 2, mode="edge"))
    steps = np.abs(np.diff(series))
    sizes = np.maximum(3.0 * steps[1:], 4.5 * np.abs(np.diff(series, 2)))
    least = max(float(np.median(sizes)), 4 * resolution)
    rows = np.flatnonzero(excess > least)
    # Near steel the field itself is rough, so the bar is the local one where that is higher.
    bar = np.maximum(least, _local_median(sizes, rows - 1))
    # The field may change more where the five lie far off: at an end, or across a gap.
    first = np.clip(rows - 2, 0, len(series) - 5)
    reach = np.maximum(travel[rows] - travel[first], travel[first + 4] - travel[rows])
    bar *= np.maximum(1.0, reach / 2)
    # A real peak has flanks. Their effect is capped, as a second spike also looks like one.
    flank = np.minimum(np.sort(windows(steps, 4)[first])[:, 1], 4 * bar)
    bar = np.maximum(bar, 4 * flank) + np.where(first == rows - 2, 0.0, 3 * flank)
    is_large[rows] = excess[rows] > bar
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
    if len(series) <= _NEIGHBOURS:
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
    if len(series) <= _NEIGHBOURS:
        return scores
    excess = np.diff(series, 4) / 6
    least = max(_STD_PER_MEDIAN * float(np.median(np.abs(excess))), resolution)
    rows = np.flatnonzero(np.abs(excess) > _LOW_BAR * least)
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


def _smooth_shapes(offsets: Floats) -> Floats | None:
    """(m, p) orthonormal polynomials over the array, with at least two sensors for each."""
    if len(offsets) < _LEAST_SENSORS:
        return None
    centred = offsets - offsets.mean(axis=0)
    linear = np.column_stack([np.ones(len(offsets)), centred / (np.abs(centred).max() or 1.0)])
    quadratic = _products(linear, linear)
    for terms in (_products(quadratic, linear), quadratic, linear):
        shapes, sizes, _ = np.linalg.svd(terms, full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-3 * sizes[0])
        if 2 * rank <= len(offsets):
            return np.asarray(shapes[:, :rank])
    return None


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _within_frames(values: Floats, used: Bools, basis: Floats, least_std: Floats) -> Bools:
    """Readings far off the others of their frame, as in a cluster that misleads the other tests."""
    is_kept = used.copy()
    misfits = _misfits(values, is_kept, basis)
    std = np.maximum(_STD_PER_MEDIAN * _median(misfits.T, used.T), least_std)
    rows = np.arange(len(values))
    for _ in range(_MOST_PASSES):
        is_off = _scores_in_frame(misfits / std, is_kept[rows], _SPIKY_CAUTION) > _HIGH_BAR
        is_hit = is_off.any(axis=1)
        rows = rows[is_hit]
        is_kept[rows, misfits[is_hit].argmax(axis=1)] = False
        misfits = _misfits(values[rows], is_kept[rows], basis)
    return used & ~is_kept


def _across_array(values: Floats, used: Bools, basis: Floats, least_std: Floats) -> Bools:
    """Readings that bend in time unlike the other sensors of their frame.

    Bends are compared because they hold no sensor offsets. No pose is needed, so pose errors,
    corners and gaps do not blunt this test.
    """
    is_spike = np.zeros_like(used)
    is_tested = used[:-2] & used[1:-1] & used[2:]
    if np.count_nonzero(is_tested.any(axis=1)) <= _NEIGHBOURS:
        return is_spike
    bends = np.diff(values, 2, axis=0)
    misfits = _misfits(bends, is_tested, basis)
    std = np.maximum(_STD_PER_MEDIAN * _median(misfits.T, is_tested.T), 2 * least_std)
    scores = _scores_in_frame(misfits / std, is_tested)
    bar, caution = _HIGH_BAR, 1.0
    if _are_common(scores > _MIDDLE_BAR, is_tested):
        bar, caution = _LOW_BAR, _SPIKY_CAUTION
        scores = _scores_in_frame(misfits / std, is_tested, caution)
    for _ in range(_MOST_PASSES):
        # A spike also shows in the other sensors and the next frames, so only the worst goes.
        rows = np.flatnonzero(scores.max(axis=1) > bar)
        sensors = scores[rows].argmax(axis=1)
        around = np.clip(rows + np.array([[-1], [0], [1]]), 0, len(bends) - 1)
        is_worst = misfits[rows, sensors] >= misfits[around, sensors].max(axis=0)
        if not is_worst.any():
            break
        is_spike[rows[is_worst] + 1, sensors[is_worst]] = True
        is_tested[around[:, is_worst], sensors[is_worst]] = False
        rows = np.unique(around[:, is_worst])
        misfits[rows] = _misfits(bends[rows], is_tested[rows], basis)
        scores[rows] = _scores_in_frame(misfits[rows] / std, is_tested[rows], caution)
    return is_spike


def _misfits(values: Floats, is_tested: Bools, basis: Floats) -> Floats:
    """(N, m) sizes of each frame's least-squares residuals, scaled to the noise of one value."""
    terms = basis.shape[1]
    products = _products(basis, basis)
    misfits = np.zeros(values.shape)
    for start in range(0, len(values), _CHUNK):
        rows = slice(start, start + _CHUNK)
        weights = is_tested[rows] * 1.0
        inverse = np.linalg.inv(
            (weights @ products).reshape(-1, terms, terms) + 1e-9 * np.eye(terms)
        )
        fitted = np.einsum("npq,nq->np", inverse, (weights * values[rows]) @ basis) @ basis.T
        freedom = np.maximum(1 - inverse.reshape(len(inverse), -1) @ products.T, 1e-3)
        misfits[rows] = weights * np.abs(values[rows] - fitted) / np.sqrt(freedom)
    return misfits


def _scores_in_frame(misfits: Floats, is_tested: Bools, caution: float = 1.0) -> Floats:
    """Lowered where the whole frame fits badly, as it does over steel."""
    return (
        misfits / np.maximum(1.0, _STD_PER_MEDIAN * _median(misfits, is_tested))[:, None] ** caution
    )


def _median(sizes: Floats, is_tested: Bools) -> Floats:
    """Of each row's tested entries; infinite without any."""
    ordered = np.sort(np.where(is_tested, sizes, np.inf), axis=1)
    return np.asarray(ordered[np.arange(len(sizes)), is_tested.sum(axis=1) // 2])
