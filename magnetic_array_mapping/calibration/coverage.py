"""How well the directions in which a sensor saw the field cover the sphere."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from ..arrays import Floats

PATCHES = 50


def coverage(directions: Floats) -> float:
    """The share of the sphere's patches, of nearly equal area, that hold a unit vector."""
    heights = 1 - (2 * np.arange(PATCHES) + 1) / PATCHES
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(PATCHES)  # a Fibonacci lattice
    widths = np.sqrt(1 - heights**2)
    centres = np.array([widths * np.cos(angles), widths * np.sin(angles), heights])
    return len(np.unique(np.argmax(directions @ centres, axis=1))) / PATCHES


def rival_distance(points: Floats, weights: Floats) -> float:
    """RMS distance of points near the unit sphere from the second-best quadric surface.

    If that is no more than the noise, the points do not single out one ellipsoid. Coverage
    cannot tell: two full circles visit many patches, and many ellipsoids pass through them.
    """
    rows, columns = np.triu_indices(3)
    terms = np.vstack([points.T[rows] * points.T[columns], points.T])
    axes = np.eye(3)[:, :, None]
    slopes = [
        np.vstack(
            [axis[rows] * points.T[columns] + axis[columns] * points.T[rows], axis + 0 * weights]
        )
        for axis in axes
    ]
    kept = weights
    for _ in range(3):
        centred = terms - np.average(terms, axis=1, weights=kept)[:, None]
        steepness = sum((slope * kept) @ slope.T for slope in slopes) + 1e-9 * np.eye(9)
        squares, quadrics = eigh((centred * kept) @ centred.T, steepness)
        # A few stray readings, which an ellipsoid can always be bent through, settle nothing.
        order = np.argsort(np.abs(quadrics[:, 1] @ centred))
        kept = weights.copy()
        kept[order[np.cumsum(weights[order]) > 0.98 * weights.sum()]] = 0.0
    return float(np.sqrt(max(squares[1], 0.0)))
