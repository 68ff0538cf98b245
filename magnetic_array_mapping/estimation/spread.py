"""The part of the map's variance that comes from drift that refinement could not resolve."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats

_NEIGHBOURS = 8


class DriftSpread:
    """Passes through one place shift together, so the field there errs by gradient . shift."""

    def __init__(
        self, positions: Floats, covariances: Floats, heading_variances: Floats | None = None
    ) -> None:
        """(k, 3) points of the path, and the (k, 2, 2) posterior covariance of their x and y.

        That covariance holds what the heading's doubt does to the path. A vector also turns with
        the heading itself, by `heading_variances`.
        """
        self.positions, self.covariances = positions, covariances
        self.heading_variances = (
            np.zeros(len(positions)) if heading_variances is None else heading_variances
        )
        self._tree = cKDTree(positions)

    def variance(self, points: Floats, gradients: Floats) -> Floats:
        """Of a value with these (n, 3) gradients."""
        covariances = self._at(points, self.covariances)
        return np.einsum("ni,nij,nj->n", gradients[:, :2], covariances, gradients[:, :2])

    def turn_variance(self, points: Floats, vectors: Floats) -> Floats:
        """(n, 3) of the components of vectors, which turn with the heading."""
        sideways = vectors[:, [1, 0, 2]] * [1.0, 1.0, 0.0]
        return self._at(points, self.heading_variances)[:, None] * sideways**2

    def _at(self, points: Floats, values: Floats) -> Floats:
        count = min(_NEIGHBOURS, len(self.positions))
        distances, nearest = self._tree.query(points, k=list(range(1, count + 1)))
        # Weights fall to zero at the furthest neighbour, so the result has no jumps.
        weights = distances[:, -1:] - distances + 1e-9
        weights /= weights.sum(axis=1, keepdims=True)
        return np.einsum("nk,nk...->n...", weights, values[nearest])
