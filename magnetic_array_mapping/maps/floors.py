"""The heights at which to slice a map of several floors."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..settings import GridSettings
from .field_map import FieldMap

MAX_FLOORS = 8
_SEPARATION = 2.0  # metres between two floors, at least
_HALF_THICKNESS = 0.3  # metres above and below a floor's height that count as that floor
_LEAST_SHARE = 0.005  # of all readings
_SAMPLE = 50_000


def slice_heights(field_map: FieldMap, settings: GridSettings) -> list[float]:
    """grid.height if given, else the height of each of the most visited floors, lowest first."""
    if settings.height is not None:
        return [settings.height]
    floors = [float(field_map.typical_height)]
    if np.ptp(field_map.bounds[:, 2]) < _SEPARATION:
        return floors
    heights = field_map.sensor_positions()[:, 2]
    heights = np.sort(heights[:: 1 + len(heights) // _SAMPLE])
    on_level = _count_within(heights, _HALF_THICKNESS)
    # Stairs and lifts spread their readings evenly, where a floor gathers most of those around it.
    is_floor = on_level >= np.maximum(
        _LEAST_SHARE * len(heights), 0.5 * _count_within(heights, _SEPARATION / 2)
    )
    while len(floors) < MAX_FLOORS:
        is_floor &= np.abs(heights - floors[-1]) >= _SEPARATION
        if not is_floor.any():
            break
        busiest = heights[np.argmax(on_level * is_floor)]
        floors.append(float(np.median(heights[np.abs(heights - busiest) <= _HALF_THICKNESS])))
    return sorted(floors)


def _count_within(heights: Floats, reach: float) -> Ints:
    """For each of the sorted heights, how many lie within `reach` of it."""
    return np.searchsorted(heights, heights + reach) - np.searchsorted(heights, heights - reach)
