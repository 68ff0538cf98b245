"""A window solved as a plain GP on its cells' skeletons: the choice where readings are few."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from ....arrays import Floats
from ...evidence import Columns, groups
from ...models.squared_exponential import correlation
from ..exact import check_memory
from ..linalg import cholesky, solve_lower
from .basis import BoxBasis
from .cell import SIDE, Cell, Digest

_QUERY_TOLERANCE = 1e-11  # of the prior variance, far below any posterior's
_CROWDED = 300  # query points in one group, past which a basis has fewer functions than points
_CACHED_ENTRIES = 2**16  # of the kernel matrix, worked on at a time: they fit the processor's cache
_UNCORRELATED = 7.5  # length scales, at which the kernel is below 1e-12
_SOLVED_POINTS = 512  # triangular solves want wide blocks


class DataWindow:
    digest: Digest = "skeleton"

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells, self._skeletons = cells, [cell.skeleton() for cell in cells]
        points = np.concatenate([skeleton.points for skeleton in self._skeletons])
        check_memory(len(points))
        self._origin, self._points = points[0], points - points[0]
        self.nbytes = 8 * len(points) ** 2
        self._factor: Floats | None = None

        own = [cell.skeleton().condenser @ cell.evidence.targets.ravel() for cell in cells]
        targets = [s.whitener.T @ part for s, part in zip(self._skeletons, own, strict=True)]
        factor = self._current_factor()
        whitened = solve_lower(factor, np.concatenate(targets)[:, None])[:, 0]
        self._fit = float(sum(part @ part for part in own) - whitened @ whitened)
        self._alpha = solve_triangular(factor, whitened, "T", lower=True, check_finite=False)

    def release(self) -> None:
        self._factor = None

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        points, sums = points - self._origin, np.empty((len(points), 4))
        moments = self._alpha[:, None] * np.column_stack([np.ones(len(self._points)), self._points])
        for rows in self._cached_chunks(len(points)):
            sums[rows] = correlation(points[rows], self._points) @ moments
        return sums[:, 0], sums[:, 1:] - sums[:, :1] * points

    def slopes_in(self, cell: Cell) -> tuple[Floats, Floats]:
        return self.slopes(cell.points())

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        mean, variance = np.empty((2, len(points)))
        is_scattered, factor = np.ones(len(points), dtype=bool), self._current_factor()
        for rows in groups(np.floor((points / SIDE + 0.5) / 2).astype(np.int64)):
            if len(rows) > _CROWDED:
                basis = BoxBasis(points[rows], _QUERY_TOLERANCE)
                if len(basis) < len(rows):
                    mean[rows], variance[rows] = self._predict_through(basis, points[rows], factor)
                    is_scattered[rows] = False
        scattered = np.flatnonzero(is_scattered)
        scattered = scattered[np.argsort(points[scattered, 0], kind="stable")]
        for start in range(0, len(scattered), _SOLVED_POINTS):
            rows = scattered[start : start + _SOLVED_POINTS]
            local = points[rows] - self._origin
            # Cells come in the order of x, and a triangular solve can skip leading zeros.
            near = slice(int(np.argmax(self._points[:, 0] > local[0, 0] - _UNCORRELATED)), None)
            cross = correlation(local, self._points[near])
            whitened = solve_lower(np.asfortranarray(factor[near, near]), cross.T)
            mean[rows] = cross @ self._alpha[near]
            variance[rows] = 1 - np.einsum("kn,kn->n", whitened, whitened)
        return mean, np.maximum(variance, 0.0)

    def log_likelihood(self) -> float:
        """Of the evidence, over that of noise alone."""
        noise = sum(np.log(skeleton.whitener.diagonal()).sum() for skeleton in self._skeletons)
        return float(self._fit / 2 + noise - np.log(self._current_factor().diagonal()).sum())

    def gram(self, columns: Sequence[Columns], width: int) -> Floats:
        """E^T (K + noise)^-1 E, given each cell's rows of E."""
        gram, condensed = np.zeros((width, width)), []
        for cell, skeleton, part in zip(self._cells, self._skeletons, columns, strict=True):
            used, dense, of_noise = cell.noise_gram(part)
            own = skeleton.condenser @ dense
            gram[np.ix_(used, used)] += of_noise - own.T @ own
            condensed.append(np.zeros((len(own), width)))
            condensed[-1][:, used] = skeleton.whitener.T @ own
        whitened = solve_lower(self._current_factor(), np.concatenate(condensed))
        return gram + whitened.T @ whitened

    def _current_factor(self) -> Floats:
        factor = self._factor
        if factor is None:
            factor = self._factor = cholesky(self._upper_covariance)
        return factor

    def _upper_covariance(self) -> Floats:
        points = self._points
        matrix = np.zeros((len(points), len(points)))
        for rows in self._cached_chunks(len(points)):
            correlation(points[rows], points[rows.start :], out=matrix[rows, rows.start :])
        start = 0
        for skeleton in self._skeletons:
            rows = slice(start, start := start + len(skeleton.points))
            matrix[rows, rows] += skeleton.noise
        return matrix

    def _cached_chunks(self, count: int) -> list[slice]:
        step = max(16, _CACHED_ENTRIES // len(self._points))
        return [slice(start, start + step) for start in range(0, count, step)]

    def _predict_through(
        self, basis: BoxBasis, points: Floats, factor: Floats
    ) -> tuple[Floats, Floats]:
        """One triangular solve a basis function, in place of one a point."""
        cross = basis.features(self._points + self._origin)
        cross[np.abs(cross) < 1e-40] = 0.0  # products of tails would turn denormal
        whitened = solve_lower(factor, cross.T)
        weights, explained = cross @ self._alpha, whitened.T @ whitened
        mean, variance = np.empty((2, len(points)))
        for start in range(0, len(points), _SOLVED_POINTS):
            rows = slice(start, start + _SOLVED_POINTS)
            features = basis.features(points[rows])
            mean[rows] = weights @ features
            variance[rows] = 1 - np.einsum("fn,fn->n", explained @ features, features)
        return mean, variance
