"""Finds the floors of a building in the heights of a survey."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints

HALF_THICKNESS = 0.3  # metres: a carried sensor bobs by less
HAND_REACH = 1.1  # metres above and below the middle of a room


def floors_in(
    heights: Floats, separation: float, least_share: float, known: Sequence[float] = ()
) -> list[float]:
    """Among sorted heights: the `known` floors, then the others, the most visited first.

    Stairs and lifts spread their readings evenly, where a floor gathers most of those around it.
    """

    def within(reach: float) -> Ints:
        return np.searchsorted(heights, heights + reach) - np.searchsorted(heights, heights - reach)

    on_level, floors = within(HALF_THICKNESS), list(known)
    is_floor = on_level >= np.maximum(least_share * len(heights), 0.5 * within(HAND_REACH))
    while (is_free := is_floor & (np.abs(heights[:, None] - floors) >= separation).all(1)).any():
        busiest = heights[np.argmax(on_level * is_free)]
        floors.append(float(np.median(heights[np.abs(heights - busiest) <= HALF_THICKNESS])))
    return floors
