"""The posterior in one box, as a distribution of its basis's weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from ....arrays import Floats
from .basis import Basis, Functions

_CHUNK_POINTS = 256  # keeps the features in the processor's cache
_LEFT_OUT = 0.01  # of what the basis leaves out: a smaller gain in variance is not kept


@dataclass(frozen=True, eq=False)
class BoxField:
    functions: Functions
    weights: Floats
    """Their mean."""
    known: Floats | None = None
    """(functions, rank) V, where I - V V^T is a root of their covariance. A root keeps its digits
    in single precision, however small the variance is. None if only the mean was asked for."""

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        return self.functions.slopes(self.weights, points)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The (n, channels) mean and its (n, channels, channels) covariance."""
        assert self.known is not None
        parts = []
        for start in range(0, len(points), _CHUNK_POINTS):
            features = self.functions.features(points[start : start + _CHUNK_POINTS])
            flat = features.reshape(-1, len(self.weights))
            flat -= (flat @ self.known) @ self.known.T
            parts.append(np.einsum("nif,njf->nij", features, features))
        return self.functions.values(self.weights, points), np.concatenate(parts).astype(float)


def known_directions(explained: Floats, basis: Basis) -> Floats:
    """`BoxField.known`, given the part of the weights' covariance that the readings explain."""
    scales = np.sqrt(basis.strengths)
    scaled, least = explained * scales * scales[:, None], _LEFT_OUT * basis.tolerance
    factor, order, rank, _ = dpstrf(scaled.T, tol=least, lower=True, overwrite_a=True)
    columns = np.empty((len(scales), rank))
    columns[order - 1] = np.tril(factor[:, :rank])
    columns /= scales[:, None]
    shares, axes = np.linalg.eigh(columns.T @ columns)
    # Rounding may explain a hair more than all of a direction.
    shrink = 1 / np.where(shares > 1, shares, 1 + np.sqrt(np.abs(1 - shares)))
    return (columns @ (axes * np.sqrt(shrink))).astype(np.float32)  # type: ignore[no-any-return]
