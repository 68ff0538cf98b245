"""The part of the map's variance that comes from drift that refinement could not resolve."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats

_NEIGHBOURS = 8


class DriftSpread:
    """Passes through one place shift together, so the field there errs by gradient . shift."""

    def __init__(self, positions: Floats, covariances: Floats) -> None:
        """(k, 3) points of the path, and the (k, 2, 2) posterior covariance of their x and y."""
        self.positions, self.covariances = positions, covariances
        self._tree = cKDTree(positions)

    def variance(self, points: Floats, gradients: Floats) -> Floats:
        count = min(_NEIGHBOURS, len(self.positions))
        distances, nearest = self._tree.query(points, k=list(range(1, count + 1)))
        # Weights fall to zero at the furthest neighbour, so the result has no jumps.
        weights = distances[:, -1:] - distances + 1e-9
        weights /= weights.sum(axis=1, keepdims=True)
        covariances = np.einsum("nk,nkij->nij", weights, self.covariances[nearest])
        return np.einsum("ni,nij,nj->n", gradients[:, :2], covariances, gradients[:, :2])
