"""Finds readings that stand off the other sensors of their frame."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats
from ...common.numerics import STD_PER_MEDIAN
from .bars import HIGH_BAR, LOW_BAR, MIDDLE_BAR, MOST_PASSES, NEIGHBOURS, are_common

_LEAST_SENSORS = 6  # to compare them with each other
_SPIKY_CAUTION = 0.5  # two spikes also make a whole frame fit badly, so that excuses less
_CHUNK = 4096  # frames


def smooth_shapes(offsets: Floats) -> Floats | None:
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


def within_frames(values: Floats, used: Bools, basis: Floats, least_std: Floats) -> Bools:
    """Readings far off the others of their frame, as in a cluster that misleads the other tests."""
    is_kept = used.copy()
    misfits = _misfits(values, is_kept, basis)
    std = np.maximum(STD_PER_MEDIAN * _median(misfits.T, used.T), least_std)
    rows = np.arange(len(values))
    for _ in range(MOST_PASSES):
        is_off = _scores_in_frame(misfits / std, is_kept[rows], _SPIKY_CAUTION) > HIGH_BAR
        is_hit = is_off.any(axis=1)
        rows = rows[is_hit]
        is_kept[rows, misfits[is_hit].argmax(axis=1)] = False
        misfits = _misfits(values[rows], is_kept[rows], basis)
    return used & ~is_kept


def across_array(values: Floats, used: Bools, basis: Floats, least_std: Floats) -> Bools:
    """Readings that bend in time unlike the other sensors of their frame.

    Bends are compared because they hold no sensor offsets. No pose is needed, so pose errors,
    corners and gaps do not blunt this test.
    """
    is_spike = np.zeros_like(used)
    is_tested = used[:-2] & used[1:-1] & used[2:]
    if np.count_nonzero(is_tested.any(axis=1)) <= NEIGHBOURS:
        return is_spike
    bends = np.diff(values, 2, axis=0)
    misfits = _misfits(bends, is_tested, basis)
    std = np.maximum(STD_PER_MEDIAN * _median(misfits.T, is_tested.T), 2 * least_std)
    scores = _scores_in_frame(misfits / std, is_tested)
    bar, caution = HIGH_BAR, 1.0
    if are_common(scores > MIDDLE_BAR, is_tested):
        bar, caution = LOW_BAR, _SPIKY_CAUTION
        scores = _scores_in_frame(misfits / std, is_tested, caution)
    for _ in range(MOST_PASSES):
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
        misfits / np.maximum(1.0, STD_PER_MEDIAN * _median(misfits, is_tested))[:, None] ** caution
    )


def _median(sizes: Floats, is_tested: Bools) -> Floats:
    """Of each row's tested entries; infinite without any."""
    ordered = np.sort(np.where(is_tested, sizes, np.inf), axis=1)
    return np.asarray(ordered[np.arange(len(sizes)), is_tested.sum(axis=1) // 2])
