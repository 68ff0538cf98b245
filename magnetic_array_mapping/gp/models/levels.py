"""The heights at which a survey was taken, and how far from them layers of steel describe it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...survey.floors import HALF_THICKNESS, HAND_REACH, floors_in

_STRAY = 0.002  # of the readings at each end, such as those of a robot that was lifted
_LEAST_SHARE = 0.01  # of the readings, for a floor
_SAMPLE = 20_000
# Shares of the way from a level's edge to its steel, between which the layers fade out. The layers'
# variance grows without bound towards the steel, and real steel is no plane.
_FADE = np.array([0.55, 0.85])
_OPEN = 2.0  # metres to the steel that every floor and ceiling has, where the readings show none


@dataclass(frozen=True)
class Levels:
    middles: tuple[float, ...]
    """Rising."""
    half_thickness: float

    @classmethod
    def of(cls, heights: Floats) -> Levels:
        heights = np.sort(heights[:: 1 + len(heights) // _SAMPLE])
        low, high = np.quantile(heights, [_STRAY, 1 - _STRAY])
        is_tall = high - low > 2 * HAND_REACH
        if is_tall and (floors := floors_in(heights, HAND_REACH + HALF_THICKNESS, _LEAST_SHARE)):
            return cls(tuple(sorted(floors)), HALF_THICKNESS)
        return cls((float(low + high) / 2,), float(high - low) / 2)

    def nearest(self, heights: Floats) -> tuple[Ints, Floats]:
        """Each height's level, and the height over that level's middle."""
        middles = np.array(self.middles)
        index = np.searchsorted((middles[1:] + middles[:-1]) / 2, heights)
        return index, heights - middles[index]

    def fade(self, steel: float | None) -> Floats:
        """The two distances from a middle between which the layers fade, on a side whose nearest
        steel is this far from the middle."""
        clearance = min(_OPEN, np.inf if steel is None else steel - self.half_thickness)
        if len(self.middles) > 1:  # each level's layers end before the next one's begin
            room = float(np.diff(self.middles).min()) / 2 - self.half_thickness
            clearance = min(clearance, room / _FADE[1])
        return self.half_thickness + clearance * _FADE
