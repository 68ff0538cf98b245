"""Arrows that show a vector map's horizontal field, in pictures and in RViz."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .grid import Grid

_WELL_KNOWN = 0.5  # information; further out the mean fades, and arrows would only show that
_FULL_LENGTH = 90  # the percentile of the arrows that reaches to the next one
_LONGEST = 1.5  # spacings


@dataclass(frozen=True)
class Arrows:
    """The horizontal field less the site's mean, which would make all arrows look alike."""

    points: Floats
    """(n, 3)"""
    shafts: Floats
    """(n, 2) in metres."""
    spacing: float
    microtesla: float
    """Of an arrow that is as long as the spacing."""


def arrows_of(grid: Grid, least_spacing: float, most: int) -> Arrows | None:
    """None if the map has no vectors, or no cell is well known."""
    is_shown = grid.information >= _WELL_KNOWN
    if grid.components is None or not is_shown.any():
        return None
    stride = math.ceil(max(least_spacing / grid.resolution, math.sqrt(is_shown.sum() / most)))
    # Counted from the frame's origin, so that the arrows stay put while the map grows.
    first_column, first_row = np.rint(np.divide(grid.origin, grid.resolution)).astype(np.int64)
    is_shown[(first_row + np.arange(is_shown.shape[0])) % stride > 0] = False
    is_shown[:, (first_column + np.arange(is_shown.shape[1])) % stride > 0] = False
    anomalies = (grid.components.mean[is_shown] - grid.components.far_away)[:, :2]
    lengths = np.linalg.norm(anomalies, axis=1)
    if not len(lengths) or not (unit := float(f"{np.percentile(lengths, _FULL_LENGTH):.1g}")):
        return None
    spacing = stride * grid.resolution
    shafts = anomalies * spacing / np.maximum(unit, lengths / _LONGEST)[:, None]
    return Arrows(grid.points(is_shown), shafts, spacing, unit)
