"""Simulated surveys of a square floor with the 30-sensor board."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import EARTH_FIELD, KernelField


class LayerField:
    """The field of random steel 0.9 m below, as plane waves: quick at any size of site."""

    def __init__(self, rng: np.random.Generator, waves: int = 600) -> None:
        sizes, angles = rng.gamma(4, 1 / (2 * 0.9), waves), rng.uniform(0, 2 * np.pi, waves)
        self._sizes, self._phases = sizes, rng.uniform(0, 2 * np.pi, waves)
        self._directions = np.array([np.cos(angles), np.sin(angles)])
        self._amplitudes = 2 * 2.5 / np.sqrt(waves)  # 2.5 uT on each horizontal axis

    def vectors(self, points: np.ndarray) -> np.ndarray:
        flat, parts = points.reshape(-1, 3), []
        for chunk in np.array_split(flat, 1 + len(flat) // 2048):
            angles = (chunk[:, :2] @ (self._directions * self._sizes) + self._phases).astype("f4")
            decay = np.exp(-np.outer(chunk[:, 2], self._sizes).astype("f4"))
            across = (np.sin(angles) * decay) @ self._directions.T
            parts.append(np.column_stack([across, (np.cos(angles) * decay).sum(axis=1)]))
        return (EARTH_FIELD - self._amplitudes * np.concatenate(parts)).reshape(points.shape)

    def magnitudes(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.vectors(points), axis=-1)


LAYER = LayerField(np.random.default_rng(0))
FIELD = KernelField(np.random.default_rng(0))
KERNEL = {"length_scale": 0.55, "signal_std": 3.5, "noise_std": 0.1}
POSITION_STD = 0.01  # the default setting
_BATCH = 5000


def along(
    path: paths.Path,
    rate: float = 10.0,
    error_every: int = 1,
    is_flat: bool = True,
    field: KernelField | LayerField = FIELD,
) -> Iterator[Frames]:
    """Batches of frames. A pose's error lasts `error_every` frames, and is flat or in z too."""
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(1 + len(path) // error_every, 3)) * POSITION_STD * [1, 1, not is_flat]
    reported = path.positions + np.repeat(errors, error_every, axis=0)[: len(path)]
    for start in range(0, len(path), _BATCH):
        rows = slice(start, start + _BATCH)
        frames = record(field, paths.Path(path.positions[rows], path.quaternions[rows]), rng)
        times = (start + np.arange(len(frames))) / rate
        yield replace(frames, positions=reported[rows], times=times)


def square(readings: int) -> tuple[float, paths.Path]:
    """The side and the path. 300,000 readings cover 20 m x 20 m, on lanes 0.5 m apart."""
    side = 20 * (readings / 300_000) ** 0.5
    return side, paths.lawnmower(side, side, 0.5, readings // 30)


def scored_points(
    side: float, count: int = 2000, field: KernelField | LayerField = FIELD
) -> tuple[np.ndarray, np.ndarray]:
    """Points anywhere on the floor, and the true field there."""
    points = np.random.default_rng(2).uniform(0.0, [side, side, 0.0], (count, 3))
    return points, field.magnitudes(points)
