"""The kernel's eigenfunctions on a box, as polynomials. All boxes of one shape share them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ....arrays import Floats
from ...model import FieldModel
from .basis import pivoted_cholesky

_MOST_DEGREES = 28, 28, 14  # along x, y and z; more would take seconds a box
_KEPT_BASES = 64


@lru_cache(maxsize=_KEPT_BASES)
def box_basis(
    model: FieldModel, reach: float, low: float, high: float, tolerance: float
) -> BoxBasis:
    """For a box that goes `reach` to each side, leaving out a variance of about `tolerance`."""
    return BoxBasis(model, np.array([[-reach, -reach, low], [reach, reach, high]]), tolerance)


class BoxBasis:
    is_shared = True

    def __init__(self, model: FieldModel, box: Floats, tolerance: float) -> None:
        self.model, self._middle, self._half = model, box.mean(axis=0), (box[1] - box[0]) / 2
        self.tolerance = tolerance
        # Close to the steel the field is too sharp for any box, and there a coarser basis must do.
        while (across := self._degrees(0, tolerance)) > _MOST_DEGREES[0] - 2:
            tolerance *= 2
        upright = self._degrees(2, tolerance)
        self._counts = across, across, upright
        grid = np.stack(np.meshgrid(*map(_nodes, self._counts), indexing="ij"), axis=3)
        nodes = self._middle + self._half * grid.reshape(-1, 3)
        self.pivots, weights_of_pivots, functions = pivoted_cholesky(model, nodes, tolerance)

        strengths, axes = np.linalg.eigh(functions @ functions.T / len(nodes))
        kept = np.flatnonzero(strengths > min(tolerance / 10, strengths[-1] / 2))[::-1]
        self.strengths = strengths[kept]
        self.weights_of_pivots = axes[:, kept].T @ weights_of_pivots
        cube = (functions.T @ axes[:, kept]).reshape(*self._counts, -1)
        for axis, count in enumerate(self._counts):
            cube = np.moveaxis(np.tensordot(_coefficients(count), cube, (1, axis)), 0, axis)
        self._orders = np.nonzero((cube**2).sum(axis=3) > tolerance / 10)
        self._coefficients = cube[self._orders]
        """(polynomials, channels x functions)"""
        self._single = self._coefficients.astype(np.float32)

    def __len__(self) -> int:
        return len(self.strengths)

    def features(self, points: Floats) -> Floats:
        # Single precision is twice as fast, and its error is far below what the basis leaves out.
        x, y, z = (table.T.astype(np.float32) for table in self._polynomials(points))
        products = x[self._orders[0]] * y[self._orders[1]] * z[self._orders[2]]
        return (products.T @ self._single).reshape(len(points), -1, len(self))

    def slopes(self, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        coefficients = self._coefficients.reshape(len(self._orders[0]), -1, len(self)) @ weights
        cube = np.zeros((*self._counts, coefficients.shape[1]))
        cube[self._orders] = coefficients
        x, y, z = tables = self._polynomials(points)
        dx, dy, dz = (
            table @ _derivative(table.shape[1]) / half
            for table, half in zip(tables, self._half, strict=True)
        )
        flat, shape = cube.reshape(len(cube), -1), (len(points), self._counts[1], -1)
        over_y = np.stack([y, dy], axis=1) @ (x @ flat).reshape(shape)
        over_dx = y[:, None] @ (dx @ flat).reshape(shape)
        columns = np.hstack([over_y[:, :1], over_dx, over_y[:, 1:], over_y[:, :1]])
        columns = columns.reshape(len(points), 4, self._counts[2], -1)
        result = np.einsum("nkzc,nkz->nck", columns, np.stack([z, z, z, dz], axis=1))
        return result[..., 0], result[..., 1:]

    def _polynomials(self, points: Floats) -> list[Floats]:
        scaled = (points - self._middle) / self._half
        return [chebyshev.chebvander(scaled[:, k], n - 1) for k, n in enumerate(self._counts)]

    def _degrees(self, axis: int, tolerance: float) -> int:
        """How many polynomials the field needs along an axis, at the box's bottom and top."""
        most, needed = _MOST_DEGREES[axis], 2
        for side in (-1.0, 1.0):
            line = np.tile([0.0, 0.0, side], (most, 1))
            line[:, axis] = _nodes(most)
            points, to_series = self._middle + self._half * line, _coefficients(most)
            covariance = self.model.covariance(points, points)
            channels = len(covariance) // most
            along = np.einsum("icjc->ij", covariance.reshape(most, channels, most, channels))
            variances = np.einsum("ki,ij,kj->k", to_series, along, to_series)
            needed = max(needed, 1 + int(np.flatnonzero(variances > tolerance / 10).max(initial=0)))
        return needed


def _nodes(count: int) -> Floats:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


@lru_cache
def _coefficients(count: int) -> Floats:
    """From values at the nodes to a Chebyshev series."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(_nodes(count), count - 1)), float)


@lru_cache
def _derivative(count: int) -> Floats:
    """Column k is the series of polynomial k's derivative."""
    return np.vstack([chebyshev.chebder(np.eye(count)), np.zeros(count)])
