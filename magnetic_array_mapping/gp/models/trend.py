"""The part of the field that varies at the scale of a building, and of everything down to a room.

Such waves come from more steel than any layer stands for, on all sides. Their direction is also
what a compass-aided pose source takes for north, so the readings need not show it. The trend
therefore asks nothing of the physics: its components vary on their own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from .potentials import Pairs


@dataclass(frozen=True)
class Trend:
    length: float
    """The finest scale. The correlation falls as its inverse distance beyond."""
    std: float
    """Of each component."""
    strength: tuple[float, ...]
    """A further standard deviation, as a vector along the mean field."""

    @property
    def covariance(self) -> Floats:
        """(3, 3) at one point."""
        return self.std**2 * np.eye(3) + np.outer(self.strength, self.strength)

    @property
    def length_scale(self) -> float:
        return self.length

    @property
    def variance(self) -> float:
        """The mean over the three components."""
        return float(np.trace(self.covariance)) / 3

    def correlation(self, pairs: Pairs) -> Floats:
        rise = pairs.first_height - pairs.second_height
        return correlation(pairs.squared + rise * rise, self.length)

    def seen_from(self, height: float) -> Trend:
        return self

    def scaled(self, stretch: float, gain: float) -> Trend:
        return Trend(self.length * stretch, self.std * gain, tuple(gain * v for v in self.strength))


def correlation(squared: Floats, length: float) -> Floats:
    """At these squared distances."""
    return np.asarray(length / np.sqrt(squared + length**2))
