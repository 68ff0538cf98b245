"""The field of weighted sources and its gradient, term by term, without assembling a covariance.

The notation is that of `potentials`. A name that ends in `_slope` is a part's derivative by x,
divided by x. Each result is (n, 3, 4): every component, and then its derivatives by x, y and z.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...common.numerics import LOWEST_EXPONENT
from .potentials import Bumps, Layer, Pairs
from .trend import Trend


def of_layers(
    layers: Sequence[Layer], x: Floats, y: Floats, pairs: Pairs, weights: Floats
) -> Floats:
    flat, radial, up, radial_slope, up_slope = np.zeros((5, *x.shape))
    heights = pairs.first_height + pairs.second_height
    for layer in layers:
        side, depth = -np.sign(layer.height), abs(layer.height)
        h = 2 * depth + side * heights
        inverse = 1 / (pairs.squared + h * h)
        base = np.sqrt(inverse)
        base *= inverse
        base *= inverse
        base *= layer.std**2 * (2 * depth) ** 4
        flat += base * h
        steeper = -5 * inverse * base  # the slope of `base`
        radial += steeper * h
        up -= side * base + side * h * h * steeper
        steepest = -7 * inverse * steeper
        radial_slope += steepest * h
        up_slope -= side * steeper + side * h * h * steepest
    vertical, vertical_slope = (
        2 * flat + radial * pairs.squared,
        4 * radial + radial_slope * pairs.squared,
    )
    parts = flat, radial, up, vertical
    both = _summed(parts, (radial_slope, up_slope, vertical_slope), -1.0, x, y, weights)
    both[:, 2, 3] = -both[:, 0, 1] - both[:, 1, 2]  # as there is no divergence
    return both


def of_bumps(bumps: Bumps, x: Floats, y: Floats, pairs: Pairs, weights: Floats) -> Floats:
    rate, rise = bumps.length**-2, pairs.first_height - pairs.second_height
    exponent = np.maximum(-rate / 2 * (pairs.squared + rise * rise), LOWEST_EXPONENT)
    flat = bumps.std**2 * np.exp(exponent)
    radial, vertical = -rate * flat, flat * (1 - rate * rise * rise)
    up = radial * rise
    slopes = -rate * radial, -rate * up, -rate * vertical
    both = _summed((flat, radial, up, vertical), slopes, 1.0, x, y, weights)
    rising = radial * (1 - rate * rise * rise)
    both[:, 2, 3] = (rising * x) @ weights[:, 0] + (rising * y) @ weights[:, 1]
    both[:, 2, 3] += (up * (3 - rate * rise * rise)) @ weights[:, 2]
    return both


def of_trend(trend: Trend, x: Floats, y: Floats, pairs: Pairs, weights: Floats) -> Floats:
    correlation, shaped = trend.correlation(pairs), weights @ trend.covariance
    slope = correlation * correlation * correlation / -(trend.length**2)
    offsets = x, y, pairs.first_height - pairs.second_height
    return np.stack([own @ shaped for own in (correlation, *(slope * k for k in offsets))], axis=2)


def _summed(
    parts: Sequence[Floats],
    slopes: Sequence[Floats],
    sign: float,
    x: Floats,
    y: Floats,
    weights: Floats,
) -> Floats:
    """All but the vertical derivative of the vertical component. `down` is `sign` times `up`."""
    (flat, radial, up, vertical), (radial_slope, up_slope, vertical_slope) = parts, slopes
    along_x, along_y, along_z = np.ascontiguousarray(weights.T)
    outward = x * along_x + y * along_y
    stretch = radial * outward + up * along_z
    stretch_slope = radial_slope * outward + up_slope * along_z
    lift_slope = vertical_slope * along_z + sign * up_slope * outward
    across = weights[:, :2]
    both = np.empty((len(x), 3, 4))
    both[:, :2, 0], both[:, 2, 1:3] = flat @ across, sign * (up @ across)
    both[:, 2, 0] = vertical @ along_z + sign * _dots(up, outward)
    shear = np.stack([(radial * offset) @ across for offset in (x, y)], axis=1)
    both[:, :2, 1:3] = (
        shear + shear.transpose(0, 2, 1) + stretch.sum(axis=1)[:, None, None] * np.eye(2)
    )
    for axis, offset in enumerate((x, y)):
        both[:, axis, 0] += _dots(stretch, offset)
        both[:, 2, 1 + axis] += _dots(lift_slope, offset)
        along = stretch_slope * offset
        both[:, axis, 1:3] += np.column_stack([_dots(along, x), _dots(along, y)])
    both[:, :2, 3] = both[:, 2, 1:3]  # as there is no curl
    return both


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("nk,nk->n", first, second))
