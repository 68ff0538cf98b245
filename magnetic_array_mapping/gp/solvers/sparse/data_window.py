"""A window solved exactly, in data space: the choice where readings are fewer than weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....arrays import Floats
from ...evidence import Columns, Evidence, groups
from ..exact import ExactPosterior
from .basis import BoxBasis
from .cell import SIDE, Cell

_QUERY_TOLERANCE = 1e-11
_CROWDED = 300  # query points in one group, past which a basis has fewer functions than points
_CHUNK_POINTS = 4096


class DataWindow:
    def __init__(self, cells: Sequence[Cell]) -> None:
        self._space = cells[0].space
        self._exact = ExactPosterior(
            Evidence.join([cell.evidence for cell in cells]), self._space.model
        )
        self.nbytes = 8 * len(self._exact.alpha) ** 2

    def release(self) -> None:
        self._exact.release()

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        mean, gradient = self._exact.slopes(self._space.metres(points))
        kernel = self._space.hyperparameters
        return mean / kernel.signal_std, gradient * (kernel.length_scale / kernel.signal_std)

    def slopes_in(self, cell: Cell) -> tuple[Floats, Floats]:
        return self.slopes(cell.points())

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        mean, variance = np.empty((2, len(points)))
        scattered = np.ones(len(points), dtype=bool)
        for rows in groups(np.floor((points / SIDE + 0.5) / 2).astype(np.int64)):
            if len(rows) > _CROWDED:
                basis = BoxBasis(points[rows], _QUERY_TOLERANCE)
                if len(basis) < len(rows):
                    mean[rows], variance[rows] = self._predict_through(basis, points[rows])
                    scattered[rows] = False
        signal_std = self._space.hyperparameters.signal_std
        direct = self._exact.predict(self._space.metres(points[scattered]))
        mean[scattered], variance[scattered] = direct[0] / signal_std, direct[1] / signal_std**2
        return mean, np.maximum(variance, 0.0)

    def log_likelihood(self) -> float:
        return self._exact.log_likelihood()

    def gram(self, columns: Sequence[Columns], width: int) -> Floats:
        return self._exact.gram(Columns.join(columns), width)

    def _predict_through(self, basis: BoxBasis, points: Floats) -> tuple[Floats, Floats]:
        """One triangular solve a basis function, in place of one a point."""
        evidence = self._exact.evidence()
        readings = self._space.scaled(evidence.points[evidence.weights > 0])
        cross = basis.features(readings, self._space.hyperparameters.signal_std)
        cross[np.abs(cross) < 1e-40] = 0.0  # products of tails would turn denormal
        whitened = self._exact.whiten(cross.T)
        weights, explained = cross @ self._exact.alpha, whitened.T @ whitened
        mean, variance = np.empty((2, len(points)))
        for start in range(0, len(points), _CHUNK_POINTS):
            rows = slice(start, start + _CHUNK_POINTS)
            features = basis.features(points[rows])
            mean[rows] = weights @ features
            variance[rows] = 1 - np.einsum("fn,fn->n", explained @ features, features)
        return mean, variance
