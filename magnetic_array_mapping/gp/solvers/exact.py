"""The exact solver: one dense Cholesky factor over all readings."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve

from ...arrays import Floats
from ...common.resources import usable_memory
from ...errors import MappingError
from ..evidence import Columns, Evidence
from ..models.squared_exponential import Hyperparameters, correlation
from .linalg import cholesky, invert_lower, solve_lower

_CACHED_ENTRIES = 2**17  # of the kernel matrix, worked on at a time
_SOLVED_ENTRIES = 2**22


def check_memory(readings: int) -> None:
    needed, usable = 8.0 * readings**2, usable_memory()
    if needed > usable:
        raise MappingError(
            f"The exact solver needs {needed / 1e9:.1f} GB for {readings:,} readings, and "
            f"{usable / 1e9:.1f} GB can be used. Set solver to sparse or auto."
        )


class ExactPosterior:
    def __init__(self, evidence: Evidence, hyperparameters: Hyperparameters) -> None:
        check_memory(evidence.reading_count)
        self._evidence = evidence
        self._hyperparameters = hyperparameters
        self._present = evidence.weights > 0
        self._origin = evidence.centres[0]  # keeps the digits of UTM coordinates
        self._points = self._scaled(evidence.points[self._present])
        self._factor: Floats | None = None
        targets = evidence.targets[self._present]
        self.alpha = cho_solve((self.factor(), True), targets, check_finite=False)

    def evidence(self) -> Evidence:
        return self._evidence

    def boxes(self) -> Floats:
        points = self._evidence.points
        return np.stack([points.min(axis=1), points.max(axis=1)], axis=1)

    def factor(self) -> Floats:
        """L, with L L^T = K + noise; made again if it was released."""
        factor = self._factor
        if factor is None:
            factor = self._factor = cholesky(self._upper_covariance)
        return factor

    def release(self) -> None:
        self._factor = None

    def inverse_factor(self) -> Floats:
        return invert_lower(np.triu(self.factor().T).T)

    def whiten(self, columns: Floats) -> Floats:
        return solve_lower(self.factor(), columns)

    def slopes(self, points: Floats, alpha: Floats | None = None) -> tuple[Floats, Floats]:
        scaled, alpha = self._scaled(points), self.alpha if alpha is None else alpha
        moments = alpha[:, None] * np.column_stack([np.ones(len(alpha)), self._points])
        moments *= self._hyperparameters.signal_std**2
        sums = np.empty((len(points), 4))
        for rows in self._chunks(len(points), _CACHED_ENTRIES):
            sums[rows] = correlation(scaled[rows], self._points) @ moments
        return sums[:, 0], (sums[:, 1:] - sums[:, :1] * scaled) / self._hyperparameters.length_scale

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        points = self._evidence.points
        mean, gradient = self.slopes(points.reshape(-1, 3))
        return mean.reshape(points.shape[:2]), gradient.reshape(points.shape)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        prior = self._hyperparameters.signal_std**2
        scaled = self._scaled(points)
        mean, variance = np.empty((2, len(points)))
        for rows in self._chunks(len(points), _SOLVED_ENTRIES):
            cross = prior * correlation(scaled[rows], self._points)
            mean[rows] = cross @ self.alpha
            whitened = self.whiten(cross.T)
            variance[rows] = prior - np.einsum("ij,ij->j", whitened, whitened)
        return mean, np.maximum(variance, 0.0)

    def log_likelihood(self) -> float:
        """Of the evidence, over that of noise alone."""
        evidence = self._evidence
        targets = evidence.targets[..., None]
        fit = (
            np.vdot(targets, evidence.precision_times(targets))
            - targets[self._present, 0] @ self.alpha
        )
        log_root = np.log(self.factor().diagonal()).sum()
        return float(fit / 2 - log_root + evidence.log_determinant() / 2)

    def gram(self, columns: Columns, width: int) -> Floats:
        """E^T (K + noise)^-1 E."""
        whitened = self.whiten(columns.dense(width)[self._present])
        return whitened.T @ whitened

    def _scaled(self, points: Floats) -> Floats:
        return (points - self._origin) / self._hyperparameters.length_scale

    def _chunks(self, count: int, entries: int) -> list[slice]:
        step = max(16, entries // max(1, len(self._points)))
        return [slice(start, start + step) for start in range(0, count, step)]

    def _upper_covariance(self) -> Floats:
        points, present, factors = self._points, self._present, self._evidence.factors
        matrix = np.zeros((len(points), len(points)))
        for rows in self._chunks(len(points), _CACHED_ENTRIES):
            block = correlation(points[rows], points[rows.start :])
            np.multiply(block, self._hyperparameters.signal_std**2, out=matrix[rows, rows.start :])
        matrix.flat[:: len(points) + 1] += self._evidence.weights[present] ** -2.0
        if factors.shape[2]:
            row_of = np.cumsum(present).reshape(present.shape) - 1
            frame, i, j = np.nonzero(present[:, :, None] & present[:, None, :])
            blocks = factors @ factors.transpose(0, 2, 1)
            matrix[row_of[frame, i], row_of[frame, j]] += blocks[frame, i, j]
        return matrix
