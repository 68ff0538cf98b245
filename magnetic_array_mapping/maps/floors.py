"""The heights at which to slice a map of several floors."""

from __future__ import annotations

import numpy as np

from ..settings import GridSettings
from ..survey.floors import floors_in
from .field_map import FieldMap

MAX_FLOORS = 8
_SEPARATION = 2.0  # metres between two floors, at least
_LEAST_SHARE = 0.005  # of all readings
_SAMPLE = 50_000


def slice_heights(field_map: FieldMap, settings: GridSettings) -> list[float]:
    """grid.height if given, else the height of each of the most visited floors, lowest first."""
    if settings.height is not None:
        return [settings.height]
    floors = [float(field_map.typical_height)]
    if np.ptp(field_map.bounds[:, 2]) >= _SEPARATION:
        heights = np.sort(field_map.sensor_positions(_SAMPLE)[:, 2])
        floors = floors_in(heights, _SEPARATION, _LEAST_SHARE, floors)
    return sorted(floors[:MAX_FLOORS])
