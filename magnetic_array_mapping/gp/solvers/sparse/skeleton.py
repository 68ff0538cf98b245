"""A cell's readings, condensed to the few of them from which the field at the rest follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from ....arrays import Floats
from ...evidence import Evidence
from ...models.squared_exponential import correlation
from ..linalg import inverse_root, solve_lower

# Of the field's variance: what a pivoted Cholesky factor leaves below this is rounding error.
_LEAST_RESIDUAL = 1e-13


@dataclass(frozen=True)
class Skeleton:
    """Stand-in readings at k points, which say as much about the field as all n readings do.

    Readings along a track lie far closer than a length scale, so k is well under half of n.
    """

    points: Floats
    """(k, 3)"""
    noise: Floats
    """(k, k) the stand-ins' covariance."""
    whitener: Floats
    """(k, k) R, with noise = R^T R."""
    condenser: Floats
    """(k, N m) takes the readings to whitened stand-ins, and R^T those to the stand-ins."""

    @classmethod
    def of(cls, evidence: Evidence, points: Floats, signal_std: float, residual: float) -> Skeleton:
        """`points` are the readings', in length scales. Given the field at the skeleton, the field
        at any of them has a variance of at most `residual` times its noise's."""
        present = np.flatnonzero(evidence.weights)
        # By value, so that ties between pivots do not fall by the sensors' order.
        present = present[np.argsort(evidence.targets.ravel()[present], kind="stable")]
        scale = evidence.weights.ravel()[present] * signal_std
        local = points[present] - points[present[0]]
        strongest = float(scale.max()) ** 2
        residual = max(residual * min(strongest, 1.0), _LEAST_RESIDUAL * strongest)
        covariance = correlation(local, local) * scale * scale[:, None]
        np.fill_diagonal(covariance, scale**2)
        factor, order, count, _ = dpstrf(covariance.T, tol=residual, lower=True, overwrite_a=True)
        order -= 1
        chosen, factor = order[:count], np.tril(factor[:, :count])
        inverse = solve_lower(np.asfortranarray(factor[:count]), np.diag(scale[chosen]))
        interpolation = np.zeros((len(points), count))  # microtesla, from the field at the chosen
        interpolation[present[order]] = factor @ inverse * (signal_std / scale[order, None])
        weighted = evidence.precision_times(interpolation.reshape(*evidence.weights.shape, count))
        weighted = weighted.reshape(-1, count).T
        whitener = inverse_root(weighted @ interpolation)
        return cls(points[present[chosen]], whitener.T @ whitener, whitener, whitener @ weighted)
