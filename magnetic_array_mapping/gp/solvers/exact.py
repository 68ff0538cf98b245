"""The exact solver: one dense Cholesky factor over all readings."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import cho_solve

from ...arrays import Floats
from ...common.resources import usable_memory
from ...errors import MappingError
from ...poses.travel import travel_along
from ..evidence import Columns, Evidence
from ..model import FieldModel
from .linalg import cholesky, invert_lower, solve_lower

_CACHED_ENTRIES = 2**15  # of the kernel matrix, worked on at a time: they fit the processor's cache
_SOLVED_ENTRIES = 2**22  # triangular solves want wide blocks


def check_memory(readings: int, shape: tuple[int, ...] = ()) -> None:
    needed, usable = 8.0 * (readings * math.prod(shape)) ** 2, usable_memory()
    if needed > usable:
        raise MappingError(
            f"The exact solver needs {needed / 1e9:.1f} GB for {readings:,} readings, and "
            f"{usable / 1e9:.1f} GB can be used. Set solver to sparse or auto."
        )


class ExactPosterior:
    def __init__(self, evidence: Evidence, model: FieldModel, travel: Floats | None = None) -> None:
        """`travel` is each frame's along the path, if the evidence is not all of the path."""
        check_memory(evidence.reading_count, model.shape)
        self._evidence, self._model = evidence, model
        self._travel = travel_along(evidence.centres) if travel is None else travel
        self._channels = evidence.channels
        self._present = evidence.weights > 0
        self._points = evidence.points[evidence.present]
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
        return slopes_of(self._model, points, self._points, self.alpha if alpha is None else alpha)

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        return self.slopes_at_frames(self._evidence.centres, self._evidence.points)

    def slopes_at_frames(
        self, centres: Floats, points: Floats, are_moved: bool = True
    ) -> tuple[Floats, Floats]:
        mean, gradient = self.slopes(points.reshape(-1, 3))
        return mean.reshape(len(points), -1), gradient.reshape(len(points), -1, 3)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        return conditioned(self._model, points, self._points, self.alpha, self.factor())

    def predict_with_slopes(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        return *self.predict(points), self.slopes(points)[1]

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

    def _upper_covariance(self) -> Floats:
        points, present, factors = self._points, self._present, self._evidence.factors
        c, matrix = self._channels, upper_covariance(self._model, points)
        evidence = self._evidence
        if (lasting := self._model.lasting) is not None:
            evidence, travel = (
                lasting.taken_out(evidence),
                self._travel[np.nonzero(evidence.present)[0]],
            )
            for rows in _chunks(len(points), len(matrix), _CACHED_ENTRIES):
                shared = lasting.correlation(travel[rows], travel)
                matrix[c * rows.start : c * rows.stop] += np.kron(shared, lasting.covariance)
        matrix.flat[:: len(matrix) + 1] += evidence.weights[present] ** -2.0
        if factors.shape[2]:
            row_of = np.cumsum(present).reshape(present.shape) - 1
            frame, i, j = np.nonzero(present[:, :, None] & present[:, None, :])
            blocks = factors @ factors.transpose(0, 2, 1)
            matrix[row_of[frame, i], row_of[frame, j]] += blocks[frame, i, j]
        return matrix


def upper_covariance(model: FieldModel, points: Floats, leading: int = 0) -> Floats:
    """The prior's, after `leading` rows and columns of zeros. Only its upper half is whole."""
    c = math.prod(model.shape)
    matrix = np.zeros((leading + c * len(points),) * 2)
    own = matrix[leading:, leading:]
    for rows in _chunks(len(points), len(own), _CACHED_ENTRIES):
        block = model.covariance(points[rows], points[rows.start :])
        own[c * rows.start : c * rows.stop, c * rows.start :] = block
    return matrix


def slopes_of(
    model: FieldModel, points: Floats, sources: Floats, alpha: Floats
) -> tuple[Floats, Floats]:
    """The mean that has these weights at the sources, and its gradient."""
    mean = np.empty((len(points), *model.shape))
    gradient = np.empty((*mean.shape, 3))
    for rows in _chunks(len(points), len(alpha), _CACHED_ENTRIES):
        mean[rows], gradient[rows] = model.slopes(points[rows], sources, alpha)
    return mean, gradient


def conditioned(
    model: FieldModel, points: Floats, sources: Floats, alpha: Floats, factor: Floats
) -> tuple[Floats, Floats]:
    """That mean and its covariance, given the Cholesky factor of the sources' readings."""
    c, prior = math.prod(model.shape), model.prior_covariance(points)
    mean, explained = np.empty((len(points), c)), np.empty((len(points), c, c))
    for rows in _chunks(len(points), len(alpha), _SOLVED_ENTRIES):
        cross = model.covariance(points[rows], sources)
        mean[rows] = (cross @ alpha).reshape(-1, c)
        whitened = solve_lower(factor, cross.T).T.reshape(-1, c, len(alpha))
        explained[rows] = whitened @ whitened.transpose(0, 2, 1)
    covariance = prior.reshape(explained.shape) - explained
    diagonal = np.einsum("nii->ni", covariance)
    np.maximum(diagonal, 0.0, out=diagonal)
    return mean.reshape(len(points), *model.shape), covariance.reshape(prior.shape)


def _chunks(count: int, width: int, entries: int) -> list[slice]:
    step = max(16, entries // max(1, width))
    return [slice(start, start + step) for start in range(0, count, step)]
