"""Covariances of fields that are the gradient of a random potential, and so free of curl.

Each is the same in every horizontal direction, so five numbers give a pair of points' 3 x 3 block.
With (x, y) from the second point to the first, they are `flat`, `radial`, `up`, `down`, `vertical`:

    | flat + radial x x    radial x y           up x     |
    | radial x y           flat + radial y y    up y     |
    | down x               down y               vertical |
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...common.numerics import LOWEST_EXPONENT

# A layer's gradient variance along one horizontal axis, in its variance / depth^2.
_LAYER_SHARPNESS = 2.5
_BUMP_SHARPNESS = 5 / 3  # the same for bumps, with their length for the depth


@dataclass(frozen=True)
class Pairs:
    """All pairs of some first and second points. The arrays broadcast against each other."""

    squared: Floats
    """The horizontal distance, squared."""
    first_height: Floats
    second_height: Floats
    blur: Floats | None = None
    """The variance of the pair's relative position error, on each horizontal axis."""


@dataclass(frozen=True)
class Layer:
    """White-noise dipoles in a horizontal plane. Away from it the field has no divergence."""

    height: float
    """Of the plane, over the height from which the points' are counted; negative below."""
    std: float
    """Of a horizontal component at height 0. The vertical one has twice the variance."""

    @property
    def length_scale(self) -> float:
        return abs(self.height) / _LAYER_SHARPNESS**0.5

    @property
    def variance(self) -> float:
        """The mean over the three components, at height 0."""
        return 4 / 3 * self.std**2

    def seen_from(self, height: float) -> Layer:
        """The same layer, with heights counted from another."""
        return Layer(self.height - height, self.std * (self.height / (self.height - height)) ** 2)

    def parts(self, pairs: Pairs) -> Floats:
        return layers_parts([self], pairs)


def layers_parts(layers: Sequence[Layer], pairs: Pairs) -> Floats:
    """cov(potential) = std^2 (2 depth)^4 / 3 * h / (r^2 + h^2)^1.5, differentiated twice, and
    summed over the layers. Most of a build's time is spent here, so the steps work in place."""
    parts = np.zeros((5, *pairs.squared.shape))
    flat, radial, up, base, inverse = parts  # the last two are scratch until the end
    heights = pairs.first_height + pairs.second_height
    for layer in (layer for layer in layers if layer.std):
        depth, is_below = abs(layer.height), layer.height < 0
        h = 2 * depth + heights if is_below else 2 * depth - heights
        if pairs.blur is not None:
            # Position errors damp each wave as a greater distance from the layer would.
            h = h + pairs.blur * (_LAYER_SHARPNESS / 2 / depth)
        scale = (layer.std**2 * (2 * depth) ** 4) ** 0.4  # its power 2.5 is the factor in front
        np.add(pairs.squared, h * h, out=inverse)
        np.divide(scale, inverse, out=inverse)
        np.sqrt(inverse, out=base)
        base *= inverse
        base *= inverse
        gain, loss = (np.add, np.subtract) if is_below else (np.subtract, np.add)
        loss(up, base, out=up)
        base *= h
        flat += base
        base *= inverse
        base *= 5 / scale
        radial -= base
        base *= h
        gain(up, base, out=up)
    np.negative(up, out=parts[3])
    np.multiply(radial, pairs.squared, out=parts[4])  # as there is no divergence
    parts[4] += flat
    parts[4] += flat
    return parts


@dataclass(frozen=True)
class Bumps:
    """A potential with a squared-exponential kernel: sources may be anywhere, also at the path."""

    length: float
    std: float
    """Of each component."""

    @classmethod
    def with_scales(cls, length_scale: float, std: float) -> Bumps:
        return cls(length_scale * _BUMP_SHARPNESS**0.5, std)

    @property
    def length_scale(self) -> float:
        return self.length / _BUMP_SHARPNESS**0.5

    @property
    def variance(self) -> float:
        return self.std**2

    def seen_from(self, height: float) -> Bumps:
        return self

    def parts(self, pairs: Pairs) -> Floats:
        rise = pairs.first_height - pairs.second_height
        upright = self.length**-2
        across = upright if pairs.blur is None else 1 / (self.length**2 + pairs.blur)
        exponent = -0.5 * (pairs.squared * across + rise * rise * upright)
        parts = np.empty((5, *exponent.shape))
        flat, radial, up, down, vertical = parts
        potential = np.exp(np.maximum(exponent, LOWEST_EXPONENT))
        potential *= self.std**2 * self.length**4 * across
        np.multiply(potential, across, out=flat)
        np.multiply(flat, -across, out=radial)
        np.multiply(flat, -upright * rise, out=up)
        down[:] = up
        np.multiply(potential, upright * (1 - upright * rise * rise), out=vertical)
        return parts


Term = Layer | Bumps


def assembled(parts: Floats, x: Floats, y: Floats) -> Floats:
    """The (..., 3 n, 3 k) matrix of (5, ..., n, k) parts, given the pairs' horizontal offsets."""
    flat, radial, up, down, vertical = parts
    *batch, rows, columns = x.shape
    matrix = np.empty((*batch, 3 * rows, 3 * columns))
    along = radial * x
    np.multiply(along, y, out=matrix[..., 0::3, 1::3])
    np.multiply(along, y, out=matrix[..., 1::3, 0::3])
    along *= x
    np.add(along, flat, out=matrix[..., 0::3, 0::3])
    np.multiply(radial, y, out=along)
    along *= y
    np.add(along, flat, out=matrix[..., 1::3, 1::3])
    for axis, offset in enumerate((x, y)):
        np.multiply(up, offset, out=matrix[..., axis::3, 2::3])
        np.multiply(down, offset, out=matrix[..., 2::3, axis::3])
    matrix[..., 2::3, 2::3] = vertical
    return matrix


def add_shaped(matrix: Floats, correlation: Floats, shape: Floats) -> None:
    """Adds each pair's correlation times a (3, 3) covariance to an assembled matrix."""
    for (row, column), entry in np.ndenumerate(shape):
        if entry:
            matrix[row::3, column::3] += entry * correlation


def applied(parts: Floats, x: Floats, y: Floats, vector: Floats) -> Floats:
    """(p, 3 n): for each of (p, 5, n, k) parts, the assembled matrix times the vector."""
    flat, radial, up, down, vertical = parts.transpose(1, 0, 2, 3)
    along_x, along_y, along_z = vector.reshape(-1, 3).T
    outward = x * along_x + y * along_y
    stretch = radial * outward + up * along_z
    rows = (
        flat @ along_x + np.einsum("pnk,nk->pn", stretch, x),
        flat @ along_y + np.einsum("pnk,nk->pn", stretch, y),
        vertical @ along_z + np.einsum("pnk,nk->pn", down, outward),
    )
    return np.stack(rows, axis=2).reshape(len(parts), -1)


def contracted(matrix: Floats, x: Floats, y: Floats) -> Floats:
    """(5, ..., n, k) W such that <matrix, assembled(parts)> = <W, parts>, whatever the parts."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (
        [matrix[..., row::3, column::3] for column in range(3)] for row in range(3)
    )
    radial = (xx * x + (xy + yx) * y) * x + yy * y * y
    return np.array([xx + yy, radial, xz * x + yz * y, zx * x + zy * y, zz])
