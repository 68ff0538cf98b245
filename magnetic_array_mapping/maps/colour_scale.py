"""The ends of a slice's colour scale. They follow the surveyed floor, not the guesses beside it."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats

SAMPLED_SENSORS = 20_000  # positions, from all along the path
_THICKNESS = 1.0  # metres above and below the nearest readings: less than between two floors
_BETWEEN_LANES = 0.15  # of the surveyed range: by about so much, a peak between lanes exceeds it


def on_floor(sensors: Floats, height: float) -> Floats:
    """Those of the sensor positions that belong to the slice at this height."""
    rises = np.abs(sensors[:, 2] - height)
    return sensors[rises <= rises.min() + _THICKNESS]


def automatic_range(
    surveyed: Floats, known: Floats, prior_mean: float, prior_std: float
) -> tuple[float, float]:
    """From the values of the cells that were driven over, and those of all known cells."""
    if not len(known):
        return prior_mean - 2 * prior_std, prior_mean + 2 * prior_std
    values = surveyed if len(surveyed) else known
    # A few strong peaks would wash out the rest.
    low, high = np.percentile(values, [2, 98])
    low, high = _widened(low, high, 0.5, values)
    low, high = _widened(low, high, _BETWEEN_LANES, known)
    padding = max(0.0, 1e-3 * prior_std - (high - low)) / 2  # a constant field needs a scale too
    return float(low - padding), float(high + padding)


def _widened(low: float, high: float, share: float, values: Floats) -> tuple[float, float]:
    """By a share of the range at each end, but not past the values."""
    reach = share * (high - low)
    return max(values.min(), low - reach), min(values.max(), high + reach)
