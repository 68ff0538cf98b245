"""Simulated sites and routes that try loop closure: some have loops, and some only seem to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..poses.frames import Frames
from . import paths
from .board import record
from .fields import DipoleField
from .odometry import Odometry
from .paths import Path

ONE_SENSOR = np.zeros((1, 3))
SPEED = 0.8  # metres a second
_STEP = 0.08  # metres between frames
_STOREY = 3.0


@dataclass(frozen=True)
class RepeatingField(DipoleField):
    """The field at `fold(point)`, which is the same at all points that fold onto one."""

    fold: Callable[[Floats], Floats]

    def vectors(self, points: Floats) -> Floats:
        return super().vectors(self.fold(points))


@dataclass(frozen=True)
class Site:
    field: DipoleField
    path: Path

    def drive(
        self, odometry: Odometry, rng: np.random.Generator, offsets: Floats = ONE_SENSOR
    ) -> Frames:
        times = np.linspace(0.0, (len(self.path) - 1) * _STEP / SPEED, len(self.path))
        reported = odometry.report(self.path, times, rng)
        frames = record(self.field, self.path, rng, reported, offsets, noise_std=0.2)
        return replace(frames, times=times, starts_recording=True)


def route(corners: Floats, rng: np.random.Generator, sway: float = 0.04) -> Path:
    """Through (n, 2) corners, wandering by `sway` metres, so that no two passes are the same."""
    length = np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()
    path = paths.through(corners, round(length / _STEP) + 1)
    phases = np.linspace(0.0, length, len(path))[:, None] * rng.uniform(0.3, 0.9, 3)
    left = Rotation.from_quat(path.quaternions).apply([0.0, 1.0, 0.0])
    wander = sway * np.sin(phases + rng.uniform(0.0, 2 * np.pi, 3)).sum(axis=1, keepdims=True)
    return Path(path.positions + wander * left / np.sqrt(1.5), path.quaternions)


def over_steel(corners: Floats, rng: np.random.Generator, moment_std: float = 1.5) -> Site:
    low, high = corners.min(axis=0) - 2, corners.max(axis=0) + 2
    field = DipoleField.under_floor(rng, tuple(low), tuple(high), moment_std=moment_std)
    return Site(field, route(corners, rng))


def over_mixed_steel(corners: Floats, rng: np.random.Generator) -> Site:
    """Its depth is 0.4 to 2 m, and its strength varies tenfold."""
    low, high = corners.min(axis=0) - 2, corners.max(axis=0) + 2
    field = DipoleField.under_floor(rng, tuple(low), tuple(high), depth=(0.4, 2.0))
    strengths = rng.lognormal(-0.3, 0.7, (len(field.moments), 1))
    return Site(DipoleField(field.positions, strengths * field.moments), route(corners, rng))


def ring(width: float, height: float, laps: int) -> Floats:
    lap = np.array([[0.0, 0.0], [width, 0.0], [width, height], [0.0, height]])
    return np.vstack([*[lap] * laps, lap[:1]])


def lanes(length: float, count: int, pitch: float) -> Floats:
    return paths.zigzag(length, np.arange(count, dtype=np.float64) * pitch)


def laps(rng: np.random.Generator) -> Site:
    return over_steel(ring(10.0, 6.0, 3), rng)


def there_and_back(rng: np.random.Generator) -> Site:
    way = np.array([[0.0, 0.0], [12.0, 0.0], [12.0, 8.0], [20.0, 8.0]])
    return over_steel(np.vstack([way, [[21.0, 9.0], [21.0, 7.0]], way[::-1]]), rng)


def grid(rng: np.random.Generator) -> Site:
    """Lanes one way and then the other, which cross and never run together."""
    along = lanes(8.0, 5, 1.5) + np.array([0.0, 1.0])
    across = np.array([7.0, 8.0]) - lanes(8.0, 5, 1.5)[:, ::-1]
    return over_steel(np.vstack([along, [[8.0, 8.0]], across]), rng)


def no_loop(rng: np.random.Generator) -> Site:
    return over_steel(lanes(15.0, 4, 4.0), rng)


def close_lanes(rng: np.random.Generator) -> Site:
    """No loop, but each lane reads much like the next."""
    return over_steel(lanes(10.0, 10, 0.5), rng)


def nearly_uniform(rng: np.random.Generator) -> Site:
    """The field varies less than the sensor's noise."""
    return over_steel(ring(10.0, 6.0, 3), rng, moment_std=0.03)


def repeating_aisles(rng: np.random.Generator) -> Site:
    """Eight aisles 2 m apart that have exactly the same field, each driven once."""
    pitch, racks = 2.0, DipoleField.under_floor(rng, (-2.0, -1.0), (32.0, 1.0))
    rows = np.arange(-2, 3)[:, None, None] * np.array([0.0, pitch, 0.0])

    def fold(points: Floats) -> Floats:
        return np.asarray(points - np.round(points / pitch) * [0.0, pitch, 0.0])

    positions = (racks.positions + rows).reshape(-1, 3)
    field = RepeatingField(positions, np.tile(racks.moments, (len(rows), 1)), fold)
    return Site(field, route(lanes(30.0, 8, pitch), rng))


def identical_floors(rng: np.random.Generator) -> Site:
    """Two laps on each of two floors that have exactly the same field, with stairs between."""
    site = over_steel(ring(10.0, 6.0, 5), rng)
    progress = np.linspace(0.0, 5.0, len(site.path))
    heights = np.outer(np.clip((progress - 2.05) / 0.2, 0.0, 1.0), [0.0, 0.0, _STOREY])
    field = RepeatingField(site.field.positions, site.field.moments, lambda p: p * [1.0, 1.0, 0.0])
    return Site(field, Path(site.path.positions + heights, site.path.quaternions))
