"""Turns the axes of sensors that saw the same turns into one set, which is the array's."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .sample import MIN_READINGS


def common_axes(on_sphere: Floats, mountings: Floats) -> Floats:
    """(m, 3, 3) from each sensor's axes to the array's, given (m, N, 3) vectors with gaps."""
    reference = int(np.argmax(np.isfinite(on_sphere[..., 0]).sum(axis=1)))
    target = on_sphere[reference] @ mountings[reference].T
    rotations = mountings.copy()
    for _ in range(2):
        for row, vectors in enumerate(on_sphere):
            both = np.isfinite(vectors[:, 0] + target[:, 0])
            if both.sum() >= MIN_READINGS / 2:
                rotations[row] = _aligning(vectors[both], target[both])
        target = consensus(on_sphere @ rotations.transpose(0, 2, 1))
    # The array's axes are those of the typical sensor, as far as its mounting is known.
    errors = (mountings @ rotations.transpose(0, 2, 1)).reshape(-1, 9)
    are_alike = errors @ errors.T > 1 + 2 * np.cos(np.radians(20))
    typical = errors[are_alike[np.argmax(are_alike.sum(axis=1))]].sum(axis=0).reshape(3, 3)
    return np.asarray(_nearest_orthogonal(typical) @ rotations)


def _aligning(vectors: Floats, target: Floats) -> Floats:
    """A spike may land on the ellipsoid by chance, so the worst pairs are left out."""
    first = _nearest_orthogonal(target.T @ vectors)
    misses = np.linalg.norm(vectors @ first.T - target, axis=1)
    close = misses <= 4 * np.median(misses)
    return _nearest_orthogonal(target[close].T @ vectors[close])


def _nearest_orthogonal(matrix: Floats) -> Floats:
    """A reflection is allowed: some magnetometers have left-handed axes."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def consensus(aligned: Floats) -> Floats:
    """(N, 3) the median over the sensors; NaN in a frame that has none."""
    median = np.full(aligned.shape[1:], np.nan)
    filled = np.isfinite(aligned[..., 0]).any(axis=0)
    median[filled] = np.nanmedian(aligned[:, filled], axis=0)
    return median
