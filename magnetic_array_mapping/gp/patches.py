"""Bounded samples of a survey. They do not depend on the map's axes or the sensors' order."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .noise import Observations

_SENSORS_A_FRAME = 6


def golden_steps(count: int) -> Floats:
    """Evenly spread between 0 and 1, without a period that lanes or sensors could match."""
    return (0.5 + 0.6180339887 * np.arange(count, dtype=float)) % 1


def spread_seeds(centres: Floats, count: int, least_gap: float) -> list[int]:
    """Up to `count` frames from all along the path, no two closer than `least_gap`."""
    seeds: list[int] = []
    for frame in (golden_steps(8 * count) * len(centres)).astype(int):
        if (np.linalg.norm(centres[seeds] - centres[frame], axis=1) > least_gap).all():
            seeds.append(int(frame))
    return seeds[:count]


def nearest_frames(
    centres: Floats, seed: int, radius: float, least: int = 1, most: int | None = None
) -> Ints:
    """In path order: the frames within `radius` of the seed, but from `least` to `most` of them."""
    offsets = centres - centres[seed]
    squared = np.einsum("ij,ij->i", offsets, offsets)
    ranks = np.minimum([least, most or len(squared)], len(squared)) - 1
    shortest, longest = np.partition(squared, ranks)[ranks]
    within = np.flatnonzero(squared <= min(max(radius**2, shortest), longest) * 1.000001)
    return within if len(within) <= ranks[1] + 100 else within[:most]  # many at the very same spot


def thinned_patch(
    observations: Observations, seed: int, radius: float, size: int
) -> tuple[Ints, Ints]:
    """Frame and sensor numbers of about `size` readings around the seed frame."""
    rng = np.random.default_rng(seed)
    per_frame = min(_SENSORS_A_FRAME, observations.arms.shape[1])
    frames = nearest_frames(observations.centres, seed, radius, size // per_frame)
    frames = np.sort(rng.permutation(frames)[: size // per_frame])
    values = observations.by_sensor()[frames, :, -1]
    sensors = sensor_sample(values, size // len(frames), rng)
    rows, columns = np.nonzero(np.isfinite(np.take_along_axis(values, sensors, axis=1)))
    return frames[rows], sensors[rows, columns]


def sensor_sample(values: Floats, count: int, rng: np.random.Generator) -> Ints:
    """`count` sensors of each frame, the missing (NaN) ones last."""
    by_value = np.argsort(values, axis=1)  # a rank, which the sensors' order does not change
    draws = rng.random(values.shape)
    draws[np.isnan(np.take_along_axis(values, by_value, axis=1))] = np.inf
    return np.take_along_axis(by_value, np.argsort(draws, axis=1)[:, :count], axis=1)


def halved(keys: Ints, widest: int) -> list[Ints]:
    """Groups of the (n, 3) keys' indices, halved along the longest axis until at most `widest`
    across. That also puts neighbouring groups next to each other."""
    spans = np.ptp(keys, axis=0) + 1
    axis = int(np.argmax(spans))
    if spans[axis] <= widest:
        return [np.arange(len(keys))]
    is_below = keys[:, axis] < keys[:, axis].min() + spans[axis] // 2
    halves = np.flatnonzero(is_below), np.flatnonzero(~is_below)
    return [half[group] for half in halves for group in halved(keys[half], widest)]
