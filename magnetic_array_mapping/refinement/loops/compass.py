"""The heading from the horizontal field, whose direction is steady over many metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from ...poses.angles import wrapped
from .planar import Planar, planar, xy
from .stations import Stations

_BLOCK = 16  # stations that give one bearing
_LEAST_BLOCKS = 6
_WORST_STD = 0.7  # radians: past it, a bearing may be a whole turn off
_LEAST_STD = 0.01  # radians, for the tilt's and the calibration's errors


@dataclass(frozen=True)
class Bearings(FrameTable):
    keyframes: Ints
    angles: Floats
    """Of the field in the odometry's axes, unwrapped."""
    stds: Floats
    facings: Planar
    """Where the robot faces, from the field. Its own field bends the bearing according to that."""


def bearings_of(stations: Stations, yaws: Floats) -> Bearings:
    parts = [Bearings(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, complex))]
    for recording in np.unique(stations.recordings) if stations.turns_with_path else ():
        rows = np.flatnonzero((stations.recordings == recording) & stations.is_known)
        blocks = rows[: len(rows) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        if len(blocks) < _LEAST_BLOCKS:
            continue
        means = stations.values[blocks].mean(axis=1)
        horizontal = planar(means)
        strength = np.abs(horizontal)
        # Steel bends the field sideways about as much as it changes what no heading error can:
        # the horizontal strength, and the vertical part, which has twice the variance.
        variance = max(_slow_variance(strength), _slow_variance(means[:, 2]) / 2)
        std = _LEAST_STD + np.sqrt(variance) / (strength.mean() + 1e-9)
        if std < _WORST_STD:
            angles = np.angle(horizontal)
            trend = np.unwrap(np.angle(gaussian_filter1d(horizontal, 2.0, mode="nearest")))
            middles = stations.keyframes[blocks[:, _BLOCK // 2]]
            parts.append(
                Bearings(
                    middles,
                    trend + wrapped(angles - trend),
                    std * np.sqrt(_crowding(stations, blocks)),
                    np.exp(1j * (yaws[stations.keyframes[blocks]] - trend[:, None])).mean(axis=1),
                )
            )
    return Bearings.join(parts)


def _crowding(stations: Stations, blocks: Ints) -> Floats:
    """How many passes see the same steel as each block. Together they say no more than one."""
    places = np.column_stack(
        [xy(stations.points[blocks].mean(axis=1)), stations.heights[blocks[:, 0]]]
    )
    counts = cKDTree(places).query_ball_point(
        places, 1.5 * _BLOCK * stations.spacing, return_length=True
    )
    return np.maximum(counts / 3, 1.0)  # one straight pass has three blocks within that reach


def _slow_variance(values: Floats) -> float:
    """Of the white noise that would average away as slowly as these values do."""
    sums = np.r_[0.0, np.cumsum(values - values.mean())]
    widths = 2 ** np.arange(int(np.log2(len(values) / 3)) + 1)
    return float(
        max(np.mean((sums[w:] - sums[:-w]) ** 2) / (w * (1 - w / len(values))) for w in widths)
    )
