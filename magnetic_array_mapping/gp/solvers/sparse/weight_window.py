"""A window solved for the weights of a basis: the choice where readings are dense.

Along x the basis is a row of Gaussian bumps, which makes the precision matrix banded. Across, it
is the kernel's eigenfunctions over the window's own extent in y and z.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import Columns, groups
from ...models.squared_exponential import bell
from .band import BandFactor
from .basis import AxisBasis, BoxBasis, CrossBasis
from .cell import SIDE, Cell, Digest

_QUERY_TOLERANCE = 1e-12  # of the prior variance, far below any posterior's
_SLOPE_TOLERANCE = 1e-10  # at the readings, where slopes only shape the noise
_SLOPE_PADDING = 0.01  # a basis over a flat set of points knows nothing of the slope off it
_CHUNK_POINTS = 4096  # keeps a chunk's features in the processor's cache


def bump_geometry(tolerance: float) -> tuple[float, float]:
    """The bumps' spacing and reach, at which they lose no more than the other bases do.

    A row of bumps ripples by exp(-pi^2 / 2 spacing^2), and one holds exp(-2 reach^2) of its weight
    past its reach. The two offsets take back a margin that the tolerance already has.
    """
    exponent = -math.log(tolerance)
    return math.pi / math.sqrt(2 * exponent - 10), math.sqrt(exponent / 2 - 2)


class WeightWindow:
    digest: Digest = "summary"

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._tolerance = min(cell.tolerance for cell in cells)
        low, high = np.array([c.low for c in cells]), np.array([c.high for c in cells])
        self._cross = CrossBasis(low.min(axis=0), high.max(axis=0), self._tolerance)

        # A strip is the cells of one x key. Its sensors reach half_width from its middle.
        keys = np.array([cell.key[0] for cell in cells])
        self._first_key = int(keys.min())
        self._strips: list[list[int]] = [[] for _ in range(keys.max() - self._first_key + 1)]
        for index, key in enumerate(keys):
            self._strips[key - self._first_key].append(index)
        overhang = np.maximum(high[:, 0] - SIDE * keys, SIDE * keys - low[:, 0]).max()
        self._half_width = max(SIDE / 2, float(overhang))
        self._middles = SIDE * (self._first_key + np.arange(len(self._strips)))

        self._spacing, reach = bump_geometry(self._tolerance)
        reach += self._half_width
        starts = np.ceil((self._middles - reach) / self._spacing).astype(int)
        stops = np.floor((self._middles + reach) / self._spacing).astype(int) + 1
        self._bump_centres = self._spacing * np.arange(starts[0], stops[-1])
        self._bumps_of = [
            slice(a, b) for a, b in zip(starts - starts[0], stops - starts[0], strict=True)
        ]

        self._factor: BandFactor | None = None
        factor, information = self._factorise()
        whitened = factor.forward(information.ravel())
        self._log_likelihood = float(whitened @ whitened - factor.log_determinant()) / 2
        self._weights = factor.backward(whitened).reshape(information.shape)

    def log_likelihood(self) -> float:
        """Of the evidence, over that of noise alone."""
        return self._log_likelihood

    @property
    def nbytes(self) -> int:
        factor = self._factor
        return 0 if factor is None else factor.nbytes

    def release(self) -> None:
        self._factor = None

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        mean, gradient = np.empty(len(points)), np.empty((len(points), 3))
        for strip, rows in self._query_groups(points):
            mean[rows], gradient[rows] = self._slopes(strip, points[rows], _QUERY_TOLERANCE)
        return mean, gradient

    def slopes_in(self, cell: Cell) -> tuple[Floats, Floats]:
        return self._slopes(cell.key[0] - self._first_key, cell.points(), _SLOPE_TOLERANCE)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        mean, variance = np.empty((2, len(points)))
        by_strip: dict[int, list[Ints]] = {}
        for strip, rows in self._query_groups(points):
            by_strip.setdefault(strip, []).append(rows)
        width = len(self._cross)
        for strip, covariance in self._current_factor().inverse_blocks():
            if strip in by_strip:
                along = points[np.concatenate(by_strip[strip]), 0]
                x_basis = AxisBasis(along.min(), along.max(), _QUERY_TOLERANCE)
                bumps = self._expand_bumps(strip, x_basis)
                explained = -_sandwich(covariance, bumps.T, width)
                explained += np.kron(bumps.T @ bumps, np.eye(width))
                weights = bumps.T @ self._weights[self._bumps_of[strip]]
                for rows in by_strip[strip]:
                    mean[rows], variance[rows] = self._predict(
                        points[rows], x_basis, weights, explained
                    )
            if strip == min(by_strip, default=strip):
                break
        return mean, np.maximum(variance, self._tolerance)

    def gram(self, columns: Sequence[Columns], width: int) -> Floats:
        """E^T (K + noise)^-1 E, given each cell's rows of E."""
        gram = np.zeros((width, width))
        projected = np.zeros((width, *self._weights.shape))
        for cell, part in zip(self._cells, columns, strict=True):
            used, _, of_noise = cell.noise_gram(part)
            gram[np.ix_(used, used)] += of_noise
            basis, strip = cell.summary().basis, cell.key[0] - self._first_key
            in_cell = cell.project(part, used).reshape(len(used), len(basis.x), -1)
            # By the same route as the precision, or the difference below could turn negative.
            x_basis = self._strip_basis(strip)
            along = self._expand_bumps(strip, x_basis) @ _in_terms_of(x_basis, basis.x)
            cross = basis.cross.expand(self._cross)
            projected[used, self._bumps_of[strip]] += along @ in_cell @ cross.T
        whitened = self._current_factor().forward(projected.reshape(width, -1).T)
        return gram - whitened.T @ whitened

    def _current_factor(self) -> BandFactor:
        return self._factor or self._factorise()[0]

    def _factorise(self) -> tuple[BandFactor, Floats]:
        width = len(self._cross)
        information = np.zeros((len(self._bump_centres), width))
        spans = [slice(bumps.start * width, bumps.stop * width) for bumps in self._bumps_of]
        blocks = (self._assemble(strip, information) for strip in range(len(self._strips)))
        factor = self._factor = BandFactor(spans, blocks)
        return factor, information

    def _assemble(self, strip: int, information: Floats) -> Floats:
        """A strip's block of the precision; its information is added to `information`."""
        width, x_basis = len(self._cross), self._strip_basis(strip)
        bumps = self._expand_bumps(strip, x_basis)
        if not self._strips[strip]:
            return np.zeros((len(bumps) * width, len(bumps) * width))
        crosses, halves = [], []
        in_strip = np.zeros((len(x_basis), width))
        for index in self._strips[strip]:
            summary = self._cells[index].summary()
            along = _in_terms_of(x_basis, summary.basis.x)
            cross = summary.basis.cross.expand(self._cross)
            own = cross.shape[1]
            in_strip += along @ summary.information.reshape(-1, own) @ cross.T
            half = _sandwich(summary.precision, along, own).reshape(-1, own) @ cross.T
            crosses.append(cross)
            halves.append(half.reshape(len(x_basis), own, -1))
        information[self._bumps_of[strip]] += bumps @ in_strip
        return _sandwich(np.hstack(crosses) @ np.concatenate(halves, axis=1), bumps, width)

    def _strip_basis(self, strip: int) -> AxisBasis:
        middle = self._middles[strip]
        return AxisBasis(middle - self._half_width, middle + self._half_width, self._tolerance)

    def _expand_bumps(self, strip: int, basis: AxisBasis) -> Floats:
        """(the strip's bumps, functions). Bumps of this height sum to the kernel."""
        height = (2 / math.pi) ** 0.25 * math.sqrt(self._spacing)
        centres = self._bump_centres[self._bumps_of[strip]]
        return basis.expand(height * bell(centres[:, None] - basis.nodes, rate=1.0))

    def _query_groups(self, points: Floats) -> list[tuple[int, Ints]]:
        keys = np.rint(points / (SIDE, 2 * SIDE, SIDE)).astype(np.int64)
        strips = np.clip(keys[:, 0] - self._first_key, 0, len(self._strips) - 1)
        return [(int(strips[rows[0]]), rows) for rows in groups(keys)]

    def _slopes(self, strip: int, points: Floats, tolerance: float) -> tuple[Floats, Floats]:
        basis = BoxBasis(points, tolerance, _SLOPE_PADDING)
        along = self._expand_bumps(strip, basis.x).T @ self._weights[self._bumps_of[strip]]
        weights = along @ basis.cross.expand(self._cross)
        mean, gradient = np.empty(len(points)), np.empty((len(points), 3))
        for start in range(0, len(points), _CHUNK_POINTS):
            rows = slice(start, start + _CHUNK_POINTS)
            mean[rows], gradient[rows] = basis.slopes(weights, points[rows])
        return mean, gradient

    def _predict(
        self, points: Floats, x_basis: AxisBasis, weights: Floats, explained: Floats
    ) -> tuple[Floats, Floats]:
        """From a strip's weights and explained covariance, reduced further to the points' box."""
        local = CrossBasis(points.min(axis=0), points.max(axis=0), _QUERY_TOLERANCE)
        cross = local.expand(self._cross)
        size = len(x_basis) * len(local)
        half = (explained.reshape(-1, len(cross)) @ cross).reshape(len(x_basis), len(cross), size)
        explained = (cross.T @ half).reshape(size, size)
        weights = (weights @ cross).ravel()
        mean, variance = np.empty((2, len(points)))
        for start in range(0, len(points), _CHUNK_POINTS):
            rows = slice(start, start + _CHUNK_POINTS)
            features = x_basis.features(points[rows, 0])[:, None] * local.features(points[rows])
            features = features.reshape(size, -1)
            mean[rows] = weights @ features
            variance[rows] = 1 - np.einsum("fn,fn->n", explained @ features, features)
        return mean, variance


def _in_terms_of(wider: AxisBasis, own: AxisBasis) -> Floats:
    """(wider functions, own functions)"""
    return own.expand(wider.features(own.nodes))


def _sandwich(matrix: Floats, along: Floats, width: int) -> Floats:
    """(A kron I) matrix (A kron I)^T, with A = `along` and I of size `width`."""
    new, old = along.shape
    right = along @ matrix.reshape(old * width, old, width)
    return (along @ right.reshape(old, -1)).reshape(new * width, new * width)
