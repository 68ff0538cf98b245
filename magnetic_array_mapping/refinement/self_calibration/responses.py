"""How each term, made a little larger, moves the corrected readings and changes their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from .errors import SteadyErrors


@dataclass(frozen=True)
class Readings(FrameTable):
    """One row a corrected reading."""

    sensors: Ints
    recordings: Ints
    rotations: Floats
    """(n, 3, 3) from the array's axes to the map's."""
    offsets: Floats
    vectors: Floats
    """Along the array's axes."""
    velocities: Floats
    turn_rates: Floats


@dataclass(frozen=True)
class Response:
    """To each of a term's k values."""

    values: Floats
    """(n, c, k) of the model's channels."""
    points: Floats | None = None
    """(n, 3, k)"""
    log_volume: Floats | float = 0.0
    """(k,) of the space of all readings. Without it, shrinking them would pass for a better fit."""


def response(name: str, readings: Readings, errors: SteadyErrors) -> Response:
    rotations, vectors, count = readings.rotations, readings.vectors, len(readings)
    channels = errors.levels.shape[1]
    lengths = np.maximum(np.linalg.norm(vectors, axis=1), 1e-12)
    seen = rotations if channels == 3 else (vectors / lengths[:, None])[:, None]  # (n, c, 3)

    if name == "lag":
        turn = -np.einsum("nij,ni->nj", rotations, readings.turn_rates)[..., None]
        moved = rotations @ _turned(readings.offsets) @ turn - readings.velocities[..., None]
        return Response(seen @ _turned(vectors) @ turn, moved)
    if name == "mount_position":
        return Response(np.zeros((count, channels, 3)), rotations)
    if name == "mount_rotation":
        arms = readings.offsets - errors.mount_position
        return Response(seen @ _turned(vectors), rotations @ _turned(arms))
    if name == "levels":
        each = np.broadcast_to(-np.eye(channels), (count, channels, channels))
        return Response(_by_owner(each, readings.recordings, len(errors.levels)))
    if name == "recording_biases":
        return Response(_by_owner(-seen, readings.recordings, len(errors.levels)))
    if name == "bias":
        return Response(-seen)
    if name == "sensor_biases":
        return Response(_by_owner(-seen, readings.sensors, len(errors.sensor_biases)))

    values = -(seen[..., None] * vectors[:, None, None]).reshape(count, channels, 9)
    volumes = -(seen.transpose(0, 2, 1) @ seen).reshape(count, 1, 9)
    if name == "sensor_distortions":
        values, volumes = (
            _by_owner(each, readings.sensors, len(errors.sensor_biases))
            for each in (values, volumes)
        )
    return Response(values, log_volume=volumes.sum(axis=(0, 1)))


def _turned(vectors: Floats) -> Floats:
    """(n, 3, 3) the change of each vector with a small rotation vector."""
    return np.asarray(np.cross(vectors[:, None], np.eye(3)))


def _by_owner(values: Floats, owners: Ints, count: int) -> Floats:
    """(n, c, k) values as (n, c, count k), each in its owner's columns."""
    spread = np.zeros((*values.shape[:2], count, values.shape[2]))
    spread[np.arange(len(values)), :, owners] = values
    return spread.reshape(*values.shape[:2], -1)
