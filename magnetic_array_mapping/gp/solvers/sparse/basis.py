"""The kernel's eigenfunctions on an interval and on a box.

Their weights are independent and standard normal. A thin axis needs few of them and a flat one a
single one, so a floor, a tilted board and a volume share one code path. Features are products of
one function an axis, which makes the derivative features of a curl-free field products too.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ....arrays import Floats
from ...models.squared_exponential import bell

_FLAT = 1e-7  # half-width below which an interval is a point, to the precision of the others
_NODES_A_LENGTH, _SPARE_NODES = 3.5, 10  # more than the functions that the finest tolerance needs
_NARROW = 3.0  # half-width up to which one node a function is enough
_WIDTH_STEPS = 8  # an octave; widths are rounded up so that intervals share their eigenproblem


@lru_cache(maxsize=512)
def _eigenfunctions(half_width: float, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Nodes, the (functions, nodes) Nyström matrix, and each function's mean square."""
    if half_width == 0:
        return np.zeros(1), np.ones((1, 1)), np.ones(1)

    def solve(count: int) -> tuple[Floats, Floats, Floats]:
        nodes, quadrature = np.polynomial.legendre.leggauss(count)
        nodes, root = half_width * nodes, np.sqrt(quadrature / 2)
        values, vectors = np.linalg.eigh(root[:, None] * bell(nodes[:, None] - nodes) * root)
        strengths = values * max(1.0, half_width)  # a wider interval holds more readings
        kept = np.flatnonzero(strengths > tolerance)[::-1]
        return nodes, (vectors[:, kept] / np.sqrt(values[kept])).T * root, strengths[kept]

    generous = solve(math.ceil(_NODES_A_LENGTH * 2 * half_width) + _SPARE_NODES)
    return solve(len(generous[2]) + 1) if half_width <= _NARROW else generous


class AxisBasis:
    """Functions whose products sum to the kernel, when one of the two points is in [low, high]."""

    def __init__(self, low: float, high: float, tolerance: float) -> None:
        half_width = (high - low) / 2
        if half_width < _FLAT:
            half_width = 0.0
        else:
            half_width = 2 ** (math.ceil(_WIDTH_STEPS * math.log2(half_width)) / _WIDTH_STEPS)
        tolerance = 2.0 ** math.floor(math.log2(tolerance))
        nodes, self._nystrom, self.strengths = _eigenfunctions(half_width, tolerance)
        self.nodes = nodes + (low + high) / 2

    def __len__(self) -> int:
        return len(self.strengths)

    def features(self, x: Floats) -> Floats:
        """(functions, points)"""
        return self._nystrom @ bell(self.nodes[:, None] - x)

    def features_and_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        distance = self.nodes[:, None] - x
        kernel = bell(distance)
        distance *= kernel
        return self._nystrom @ kernel, self._nystrom @ distance

    def expand(self, at_nodes: Floats) -> Floats:
        """(k, functions) weights of k other functions, from their (k, nodes) values."""
        return at_nodes @ self._nystrom.T


class CrossBasis:
    """Products of y and z functions, without the pairs that are too weak to matter."""

    def __init__(self, low: Floats, high: Floats, tolerance: float) -> None:
        self.y = AxisBasis(low[1], high[1], tolerance)
        self.z = AxisBasis(low[2], high[2], tolerance)
        self.y_of, self.z_of = np.nonzero(np.outer(self.y.strengths, self.z.strengths) > tolerance)

    def __len__(self) -> int:
        return len(self.y_of)

    def features(self, points: Floats) -> Floats:
        """(functions, points)"""
        return self.y.features(points[:, 1])[self.y_of] * self.z.features(points[:, 2])[self.z_of]

    def expand(self, wider: CrossBasis) -> Floats:
        """(wider functions, own functions): the wider basis in terms of this one."""
        y = self.y.expand(wider.y.features(self.y.nodes))
        z = self.z.expand(wider.z.features(self.z.nodes))
        return y[wider.y_of][:, self.y_of] * z[wider.z_of][:, self.z_of]


class BoxBasis:
    """Products of x functions and a cross basis, over the box that holds some points."""

    def __init__(self, points: Floats, tolerance: float, padding: float = 0.0) -> None:
        by_axis = np.ascontiguousarray(points.T)
        low, high = by_axis.min(axis=1) - padding, by_axis.max(axis=1) + padding
        self.x = AxisBasis(low[0], high[0], tolerance)
        self.cross = CrossBasis(low, high, tolerance)

    def __len__(self) -> int:
        return len(self.x) * len(self.cross)

    def features(self, points: Floats, scale: Floats | float = 1.0) -> Floats:
        """(functions, points), each point's column times `scale`."""
        along = self.x.features(points[:, 0]) * scale
        return (along[:, None] * self.cross.features(points)).reshape(len(self), -1)

    def slopes(self, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Value and gradient of the function with (x functions, cross functions) weights."""
        cross = self.cross
        x, dx = self.x.features_and_slopes(points[:, 0])
        y, dy = cross.y.features_and_slopes(points[:, 1])
        z, dz = cross.z.features_and_slopes(points[:, 2])
        cube = np.zeros((len(y), len(z), len(x)))
        cube[cross.y_of, cross.z_of] = weights.T
        flat, shape = cube.reshape(-1, len(x)), (len(y), len(z), len(points))
        over_x = (flat @ x).reshape(shape)
        over_xy = np.einsum("yzn,yn->zn", over_x, y)
        gradient = np.empty((len(points), 3))
        gradient[:, 0] = (np.einsum("yzn,yn->zn", (flat @ dx).reshape(shape), y) * z).sum(axis=0)
        gradient[:, 1] = (np.einsum("yzn,yn->zn", over_x, dy) * z).sum(axis=0)
        gradient[:, 2] = (over_xy * dz).sum(axis=0)
        return (over_xy * z).sum(axis=0), gradient
