"""The heights at which to slice a map of several floors."""

from __future__ import annotations

import numpy as np

from ..field_map import FieldMap
from ..settings import GridSettings

MAX_FLOORS = 8
_SEPARATION = 2.0  # metres between two floors, at least
_THICKNESS = 0.4  # metres of height that one floor's readings are counted in
_LEAST_SHARE = 0.03  # of all readings; stairs and lifts spread theirs thinner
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
    least = _LEAST_SHARE * len(heights)
    while len(floors) < MAX_FLOORS:
        heights = heights[np.abs(heights - floors[-1]) >= _SEPARATION]
        counts = np.searchsorted(heights, heights + _THICKNESS) - np.arange(len(heights))
        if counts.max(initial=0) < least:
            break
        start = counts.argmax()
        floors.append(float(heights[start + counts[start] // 2]))
    return sorted(floors)
