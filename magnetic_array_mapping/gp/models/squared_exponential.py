"""The squared-exponential kernel."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...common.numerics import LOWEST_EXPONENT
from ..model import Hyperparameters

__all__ = ["Hyperparameters", "bell", "correlation"]  # version 0.1 kept Hyperparameters here


def correlation(a: Floats, b: Floats, out: Floats | None = None) -> Floats:
    """exp(-|a - b|^2 / 2) for (n, 3) and (k, 3) points, in length scales from a nearby origin."""
    left = np.column_stack([a, -0.5 * np.einsum("ij,ij->i", a, a), np.ones(len(a))])
    right = np.column_stack([b, np.ones(len(b)), -0.5 * np.einsum("ij,ij->i", b, b)])
    exponent = left @ right.T
    np.clip(exponent, LOWEST_EXPONENT, 0.0, out=exponent)
    return np.exp(exponent, out=exponent if out is None else out)


def bell(distance: Floats, rate: float = 0.5) -> Floats:
    """exp(-rate distance^2), elementwise."""
    exponent = distance * distance
    exponent *= -rate
    np.maximum(exponent, LOWEST_EXPONENT, out=exponent)
    return np.exp(exponent, out=exponent)
