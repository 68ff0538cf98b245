"""The ellipsoid on which one sensor's readings lie while it turns in a steady field.

The fit is the initial estimate of Kok and Schön, "Magnetometer calibration using inertial
sensors" (2016): least squares on yᵀAy + bᵀy + c = 0 with trace A = 1 and A positive definite.
Here it is started from the best of many small subsets, and reweighted to ignore outliers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..common.numerics import STD_PER_MEDIAN

_SUBSETS, _SUBSET_SIZE, _SCORED_POINTS = 120, 12, 600
_ROUNDS = 12
_SETTLED = 1e-3  # change in a round, in robust standard deviations
_CUTOFF = 6.0  # robust standard deviations at which a reading's weight has fallen to zero
_LEAST_STD = 1e-4  # of the data's extent, so that noise-free readings are not called outliers


@dataclass(frozen=True)
class Ellipsoid:
    """The points shape @ u + centre, for unit vectors u. `shape` is symmetric."""

    centre: Floats
    shape: Floats

    @property
    def radii(self) -> Floats:
        return np.asarray(np.linalg.eigvalsh(self.shape))

    def to_sphere(self, points: Floats) -> Floats:
        return np.asarray((points - self.centre) @ np.linalg.inv(self.shape))

    def distances(self, points: Floats) -> Floats:
        """From the surface, along the ray from the centre."""
        ratios = np.maximum(np.linalg.norm(self.to_sphere(points), axis=1), 1e-12)
        return np.asarray(np.linalg.norm(points - self.centre, axis=1) * np.abs(1 - 1 / ratios))


@dataclass(frozen=True)
class EllipsoidFit:
    ellipsoid: Ellipsoid
    inliers: Bools
    weights: Floats
    """Below 1 for readings taken at rest, which would otherwise outvote the turns."""


def extent(points: Floats) -> Floats:
    """(3,) how far each axis of at least seven readings moves, spikes aside."""
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(points, 7, axis=0), axis=-1)
    low, high = np.quantile(smooth, [0.002, 0.998], axis=0)
    return np.asarray(high - low)


def fit_ellipsoid(points: Floats) -> EllipsoidFit | None:
    """None if no ellipsoid fits the (n, 3) finite readings."""
    origin, scale = np.median(points, axis=0), float(np.linalg.norm(extent(points)))
    if scale == 0:
        return None
    scaled = np.clip((points - origin) / scale, -1e3, 1e3)
    weights = _balancing_weights(scaled)
    ellipsoid = _best_of_subsets(scaled, weights)
    for _ in range(_ROUNDS):
        if ellipsoid is None:
            return None
        distances = ellipsoid.distances(scaled)
        std = max(STD_PER_MEDIAN * _weighted_median(distances, weights), _LEAST_STD)
        trust = np.clip(1 - (distances / (_CUTOFF * std)) ** 2, 0, 1) ** 2  # Tukey's biweight
        before, ellipsoid = ellipsoid, _least_squares(scaled, weights * trust)
        if ellipsoid and np.abs(ellipsoid.shape - before.shape).max() < _SETTLED * std:
            break
    if ellipsoid is None:
        return None
    unscaled = Ellipsoid(origin + scale * ellipsoid.centre, scale * ellipsoid.shape)
    return EllipsoidFit(unscaled, trust > 0, weights)


def uncertainty(fit: EllipsoidFit, points: Floats) -> float:
    """The share by which the norm may be off in the worst direction, seen or not.

    On part of a sphere, noise flattens the fit however many readings there are. So this fits
    again, to the ellipsoid's own points in the directions seen, with the noise that was seen.
    """
    rng = np.random.default_rng(0)
    on_sphere = fit.ellipsoid.to_sphere(points[fit.inliers])
    norms = np.linalg.norm(on_sphere, axis=1, keepdims=True)
    probes = rng.normal(size=(200, 3))
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    errors = []
    for _ in range(3):
        noisy = on_sphere / norms + rng.normal(0.0, norms.std(), on_sphere.shape)
        again = _least_squares(noisy, fit.weights[fit.inliers])
        if again is None:
            return np.inf
        errors.append(np.abs(np.linalg.norm(again.to_sphere(probes), axis=1) - 1).max())
    return float(np.mean(errors))


def _least_squares(points: Floats, weights: Floats) -> Ellipsoid | None:
    x, y, z = points.T
    # With A_zz = 1 - A_xx - A_yy, the constraint on the trace leaves plain least squares.
    terms = [
        x * x - z * z,
        y * y - z * z,
        2 * x * y,
        2 * x * z,
        2 * y * z,
        x,
        y,
        z,
        np.ones_like(x),
    ]
    design = np.array(terms)
    weighted = design * weights
    solution = np.linalg.lstsq(weighted @ design.T, -weighted @ (z * z), rcond=None)[0]
    xx, yy, xy, xz, yz = solution[:5]
    quadric = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, 1 - xx - yy]])
    eigenvalues, axes = np.linalg.eigh(quadric)
    if eigenvalues[0] <= 1e-9:
        return None
    centre = -0.5 * np.linalg.solve(quadric, solution[5:8])
    level = centre @ quadric @ centre - solution[8]
    if level <= 1e-12:
        return None
    return Ellipsoid(centre, axes * np.sqrt(level / eigenvalues) @ axes.T)


def _best_of_subsets(points: Floats, weights: Floats) -> Ellipsoid | None:
    rng = np.random.default_rng(0)  # the same recording always gives the same file
    scored = points[rng.choice(len(points), _SCORED_POINTS, p=weights / weights.sum())]
    subsets = scored[rng.integers(len(scored), size=(_SUBSETS, _SUBSET_SIZE))]
    fits = [_least_squares(subset, np.ones(len(subset))) for subset in [scored, *subsets]]
    return min(
        (fit for fit in fits if fit is not None),
        key=lambda fit: float(np.quantile(fit.distances(scored), 0.65)),
        default=None,
    )


def _balancing_weights(points: Floats) -> Floats:
    """Caps the total weight in each small cube. `points` have an extent of about 1."""
    cubes = np.floor(points * 16).astype(np.int64) @ np.array([1, 2**16, 2**32])
    _, cube_of, counts = np.unique(cubes, return_inverse=True, return_counts=True)
    crowded = counts[counts > 2]  # lone spikes must not set the cap
    cap = 2 * np.median(crowded) if len(crowded) else 2.0
    return np.asarray(np.minimum(1.0, cap / counts[cube_of]))


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
