"""The lines that a few of the sensors drew through the field, and the field's scales along them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Bools, Floats, Ints
from ...common.numerics import STD_PER_MEDIAN
from ...poses.travel import travel_along
from ...survey.keyframes import Keyframes
from ...survey.readings import turned

_SENSORS = 5  # an array's corners and its middle
_LEAST_STEP = 0.025  # metres; denser keyframes show only noise
_SLOPE_SPAN = 0.15  # metres: short for a field, and long enough to rise above the noise
_SPREAD_SPAN = 2.5  # metres, over which the field changes about as much as it ever does
_LONGEST_STEP = 5.0  # usual steps; a longer one is a gap in the recording
_LENGTHS = (0.15, 2.0)  # metres, between which the length scales of buildings lie


@dataclass(frozen=True)
class Tracks:
    """Of n keyframes and s sensors."""

    keyframes: Keyframes
    travel: Floats
    is_linked: Bools
    """(n - 1,) the next keyframe continues this one's track."""
    points: Floats
    """(n, s, 3)"""
    sensors: Ints
    """(s,) their numbers in the array."""
    values: Floats
    """(n, s) magnitudes; NaN where there is none."""
    slopes: Floats
    """(n, s) the typical size of the gradient nearby."""
    spread: float
    """The field's standard deviation over a few metres."""
    noise_std: float
    length: float
    """Metres within which the field changes by its spread."""

    @cached_property
    def has_directions(self) -> bool:
        return self.keyframes.has_vectors and bool(self.keyframes.oriented.all())


def tracks_of(keyframes: Keyframes) -> Tracks | None:
    """None if the survey is too short, or its field too even, to compare anything."""
    # The poses' own scatter would count as travel.
    travel = travel_along(uniform_filter1d(keyframes.positions, 5, axis=0, mode="nearest"))
    is_kept = keyframes.starts | (np.diff(travel // _LEAST_STEP, prepend=-1) > 0)
    sensors = _spread_out(keyframes)
    keyframes, travel = (keyframes if is_kept.all() else keyframes[is_kept]), travel[is_kept]
    steps = np.linalg.norm(np.diff(keyframes.positions, axis=0), axis=1)
    if len(steps) < 20:
        return None
    step = max(float(np.median(np.diff(travel))), _LEAST_STEP)
    is_linked = ~keyframes.starts[1:] & (steps < _LONGEST_STEP * np.median(steps))
    points = keyframes.positions[:, None] + turned(
        keyframes.offsets[:, sensors], keyframes.quaternions
    )
    values = np.where(keyframes.present, keyframes.magnitudes, np.nan)[:, sensors]

    span = min(max(1, round(_SLOPE_SPAN / step)), len(steps) // 2)
    rises = np.abs(values[span:] - values[:-span]) / (span * step)
    # Between nearby readings, since a disturbance or a bias would swell the spread of them all.
    far = min(round(_SPREAD_SPAN / step) + 1, len(steps) // 2)
    slope, spread = _robust_std(rises), _robust_std(values[far:] - values[:-far]) / 2**0.5
    if not (slope > 0 and spread > 0):
        return None
    length = float(np.clip(spread / slope, *_LENGTHS))
    # A smooth field hardly reaches the third difference, which has 20 times the noise's variance.
    noise_std = _robust_std(np.diff(values, 3, axis=0)) / np.sqrt(20)
    rises = np.pad(np.nan_to_num(rises, nan=slope), [(span // 2, span - span // 2), (0, 0)], "edge")
    nearby = uniform_filter1d(rises**2, max(3, round(2 * length / step)), axis=0, mode="nearest")
    slopes = np.sqrt((nearby.clip(0.0) + slope**2) / 2)  # along a ridge, a track sees no slope
    return Tracks(
        keyframes, travel, is_linked, points, sensors, values, slopes, spread, noise_std, length
    )


def _spread_out(keyframes: Keyframes) -> Ints:
    """Some of the sensors that are mostly there, each as far as can be from those before it."""
    counts = keyframes.present.sum(axis=0)
    usable = np.flatnonzero(counts >= 0.5 * counts.max())
    offsets = keyframes.offsets[-1, usable]
    distances, chosen = np.linalg.norm(offsets - offsets.mean(axis=0), axis=1), []
    for _ in range(_SENSORS):
        chosen.append(int(np.argmax(distances)))
        from_latest = np.linalg.norm(offsets - offsets[chosen[-1]], axis=1)
        distances = np.minimum(distances, from_latest) if len(chosen) > 1 else from_latest
    return usable[np.unique(chosen)]


def _robust_std(values: Floats) -> float:
    """About zero."""
    values = values[np.isfinite(values)]
    return STD_PER_MEDIAN * float(np.median(np.abs(values))) if len(values) else 0.0
