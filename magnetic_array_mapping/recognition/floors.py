"""Tells drift in height from a floor above that has the same field."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Bools, Floats
from .matches import Matches
from .stations import HALF, Stations

_MOST_RISE = 1.2  # metres that one loop may close: under half a storey
_MOST_CLIMB = 0.02  # metres a metre: steeper is a ramp
_MOST_SLANT = 0.3  # metres that one pass may climb more than the other, within a stretch
_CLIMB_OVER = 10.0  # metres


def on_one_floor(stations: Stations, matches: Matches) -> Bools:
    """People and robots keep mostly to level floor, so the usual slope is drift."""
    heights = stations.heights
    reach = max(1, min(round(_CLIMB_OVER / stations.spacing), len(heights) // 2))
    climbs = (heights[reach:] - heights[:-reach]) / (reach * stations.spacing)
    climb = np.clip(np.median(climbs), -_MOST_CLIMB, _MOST_CLIMB) if len(climbs) else 0.0
    rises = heights[matches.later] - heights[matches.earlier]
    drifts = climb * stations.spacing * (matches.later - matches.earlier)
    drifts *= stations.recordings[matches.later] == stations.recordings[matches.earlier]
    is_level = np.minimum(np.abs(rises), np.abs(rises - drifts)) < _MOST_RISE
    # Stairs begin at a floor's height, but no stretch of them is a stretch of that floor.
    smooth = np.pad(_smooth_heights(stations), HALF, mode="edge")
    gains = smooth[2 * HALF :] - smooth[: -2 * HALF]
    slants = gains[matches.later] * matches.directions - gains[matches.earlier]
    return np.asarray(is_level & (np.abs(slants) < _MOST_SLANT))


def rises(stations: Stations, matches: Matches) -> Floats:
    """By how much each later pass lies above the earlier."""
    smooth = _smooth_heights(stations)
    return np.asarray(smooth[matches.later] - smooth[matches.earlier])


def _smooth_heights(stations: Stations) -> Floats:
    return np.asarray(uniform_filter1d(stations.heights, 2 * HALF + 1, mode="nearest"))
