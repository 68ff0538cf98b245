"""Functions on a box, as Chebyshev series along its three axes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ....arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Polynomials:
    box: Floats
    """(2, 3)"""
    orders: Ints
    """(3, terms) each term's degree along x, y and z."""
    coefficients: Floats
    """(terms, channels, functions), in single precision, which is twice as fast. Its error is far
    below what a basis leaves out."""

    def __len__(self) -> int:
        return int(self.coefficients.shape[2])

    def features(self, points: Floats) -> Floats:
        """(n, channels, functions)"""
        products = self._products(points, np.float32)
        flat = self.coefficients.reshape(len(products), -1)
        return np.asarray(products.T @ flat).reshape(len(points), -1, len(self))

    def values(self, weights: Floats, points: Floats) -> Floats:
        """(n, channels) of the weighted functions."""
        return self._products(points, np.float64).T @ self._series(weights)

    def slopes(self, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Those values, and their (n, channels, 3) gradient."""
        counts, channels = self._counts, self.coefficients.shape[1]
        cube = np.zeros((*counts, channels))
        cube[tuple(self.orders)] = self._series(weights)
        x, y, z = tables = [table.T for table in self._tables(points)]
        dx, dy, dz = (
            table @ (_derivative(table.shape[1]) * (2 / width))
            for table, width in zip(tables, self.box[1] - self.box[0], strict=True)
        )
        flat, shape = cube.reshape(len(cube), -1), (len(points), counts[1], -1)
        over_y = np.stack([y, dy], axis=1) @ (x @ flat).reshape(shape)
        over_dx = y[:, None] @ (dx @ flat).reshape(shape)
        columns = np.hstack([over_y[:, :1], over_dx, over_y[:, 1:], over_y[:, :1]])
        columns = columns.reshape(len(points), 4, counts[2], -1)
        result = np.einsum("nkzc,nkz->nck", columns, np.stack([z, z, z, dz], axis=1))
        return result[..., 0], result[..., 1:]

    def _products(self, points: Floats, dtype: type[np.floating]) -> Floats:
        """(terms, n)"""
        x, y, z = (table.astype(dtype, copy=False) for table in self._tables(points))
        return np.asarray(x[self.orders[0]] * y[self.orders[1]] * z[self.orders[2]])

    def _series(self, weights: Floats) -> Floats:
        """(terms, channels)"""
        flat = self.coefficients.reshape(-1, len(self)) @ weights.astype(np.float32)
        return flat.reshape(len(self.coefficients), -1)

    @cached_property
    def _counts(self) -> list[int]:
        return [max(int(count), 2) for count in self.orders.max(axis=1) + 1]

    def _tables(self, points: Floats) -> list[Floats]:
        """For each axis, the (degrees, n) polynomials at the points."""
        low, high = self.box
        scaled = ((2 * points - low - high) / (high - low)).T
        tables = np.empty((max(self._counts), 3, len(points)))
        tables[0], tables[1] = 1.0, scaled
        twice = 2 * tables[1]
        for degree in range(2, len(tables)):
            np.multiply(twice, tables[degree - 1], out=tables[degree])
            tables[degree] -= tables[degree - 2]
        return [tables[:count, axis] for axis, count in enumerate(self._counts)]


def nodes(count: int) -> Floats:
    """Between -1 and 1."""
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


@lru_cache
def to_series(count: int) -> Floats:
    """From values at the nodes to a series."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(nodes(count), count - 1)), float)


@lru_cache
def _derivative(count: int) -> Floats:
    """Column k is the series of polynomial k's derivative."""
    return np.vstack([chebyshev.chebder(np.eye(count)), np.zeros(count)])
