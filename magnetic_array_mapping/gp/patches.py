"""Bounded samples of a survey. They do not depend on the map's axes or the sensors' order."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .noise import Observations

_SENSORS_A_FRAME = 6


def spread_seeds(centres: Floats, count: int, least_gap: float) -> list[int]:
    """Up to `count` frames from all along the path, no two closer than `least_gap`."""
    seeds: list[int] = []
    golden_steps = (0.5 + 0.6180339887 * np.arange(8 * count)) % 1
    for frame in (golden_steps * len(centres)).astype(int):
        if (np.linalg.norm(centres[seeds] - centres[frame], axis=1) > least_gap).all():
            seeds.append(int(frame))
    return seeds[:count]


def nearest_frames(centres: Floats, seed: int, radius: float, least: int) -> Ints:
    """In path order: the frames within `radius` of the seed, or the nearest `least` if more."""
    offsets = centres - centres[seed]
    squared = np.einsum("ij,ij->i", offsets, offsets)
    last = min(least, len(squared)) - 1
    return np.flatnonzero(squared <= max(radius**2, np.partition(squared, last)[last]) * 1.000001)


def thinned_patch(
    observations: Observations, seed: int, radius: float, size: int
) -> tuple[Ints, Ints]:
    """Frame and sensor numbers of about `size` readings around the seed frame."""
    rng = np.random.default_rng(seed)
    per_frame = min(_SENSORS_A_FRAME, observations.values.shape[1])
    frames = nearest_frames(observations.centres, seed, radius, size // per_frame)
    frames = np.sort(rng.permutation(frames)[: size // per_frame])
    values = observations.values[frames]
    # Drawn by the rank of the value, which the sensors' order does not change.
    by_value = np.argsort(values, axis=1)
    draws = rng.random(values.shape)
    draws[np.isnan(np.take_along_axis(values, by_value, axis=1))] = np.inf
    ranks = np.argsort(draws, axis=1)[:, : size // len(frames)]
    sensors = np.take_along_axis(by_value, ranks, axis=1)
    rows, columns = np.nonzero(np.isfinite(np.take_along_axis(values, sensors, axis=1)))
    return frames[rows], sensors[rows, columns]
