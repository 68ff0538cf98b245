"""How each term, made a little larger, moves the array and changes its corrected readings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..compression import Compression
from ..readings import Readings
from .errors import OF_RECORDINGS, OF_TIMING, SteadyErrors

# The field's own level wanders through a building, so these show only where two passes meet.
_OF_LEVEL = ("levels", "recording_gains", "bias_drifts")
OF_SENSORS = ("sensor_biases", "sensor_distortions", "sensor_offsets")


@dataclass(frozen=True)
class Response:
    """Of n nodes, to each of k unknowns."""

    moves: Floats
    """(n, 6, k) the shift, and the rotation about the pivot."""
    values: Floats
    """(n, s c, k) of the virtual sensors."""
    log_volumes: Floats
    """(n, k) of the space of a node's values. Without it, shrinking them would pass for a fit."""
    common: Floats
    """(n, c, k) the part of `values` that is no evidence if a whole neighbourhood shares it."""


def response(
    name: str,
    basis: Floats,
    readings: Readings,
    errors: SteadyErrors,
    compression: Compression,
    earth: Floats,
) -> Response:
    """To the unknowns of one term."""
    count, points, channels = readings.values.shape
    fitting = compression.fitting[readings.layouts]
    if name in (*OF_TIMING, "mount_position", "mount_rotation"):
        moves = _on_unknowns(name, _moves(name, readings, errors), basis, readings)
        nothing = np.zeros((count, points * channels + 1, moves.shape[2]))
        return Response(moves, nothing[:, 1:], nothing[:, 0], nothing[:, :channels])
    changes, volumes = sensor_changes(name, readings, errors)
    volumes = (
        volumes
        * np.einsum("nsm,nms->nm", fitting, compression.spreading[readings.layouts])[..., None]
    )
    if name in OF_SENSORS:
        values = fitting[:, :, None, :, None] * changes.transpose(0, 2, 1, 3)[:, None]
    else:
        values = fitting @ changes.reshape(*changes.shape[:2], -1)
        volumes = volumes.sum(axis=1)
    both = np.concatenate(
        [values.reshape(count, points * channels, -1), volumes.reshape(count, 1, -1)], axis=1
    )
    both = _on_unknowns(name, both, basis, readings)
    common = both[:, :channels] * (name in _OF_LEVEL)
    if name == "recording_gains":
        whole = earth + errors.levels[readings.recordings]
        common = _on_unknowns(name, -whole[..., None], basis, readings)
    return Response(np.zeros((count, 6, both.shape[2])), both[:, :-1], both[:, -1], common)


def sensor_changes(name: str, readings: Readings, errors: SteadyErrors) -> tuple[Floats, Floats]:
    """(n, m, c, k) how a term's k values change each real sensor's, and (n, m, k) their volume."""
    vectors, channels = readings.vectors, readings.values.shape[2]
    shape = *vectors.shape[:2], channels
    lengths = np.maximum(np.linalg.norm(vectors, axis=2), 1e-12)[..., None, None]
    seen = readings.rotations[:, None] if channels == 3 else vectors[:, :, None] / lengths
    seen, plain = (
        np.broadcast_to(seen, (*shape, 3)),
        np.broadcast_to(np.eye(channels), (*shape, channels)),
    )
    if name in ("distortion", "sensor_distortions"):
        changes = -(seen[..., None] * vectors[:, :, None, None]).reshape(*shape, 9)
        return changes, -(seen.swapaxes(2, 3) @ seen).reshape(*shape[:2], 9)
    if name == "recording_gains":
        own = seen @ vectors[..., None] if channels == 3 else readings.magnitudes[..., None, None]
        return -own, np.full((*shape[:2], 1), -float(channels))
    changes = -plain if name in ("levels", "sensor_offsets") else -seen
    if name == "bias_drifts":
        shares = errors.drift_shares(readings.recordings, readings.times)
        own = -seen if channels == 3 else -plain
        changes = (shares[:, None, None, :, None] * own[..., None, :]).reshape(*shape, -1)
    return changes, np.zeros((*shape[:2], changes.shape[3]))


def _moves(name: str, readings: Readings, errors: SteadyErrors) -> Floats:
    """(n, 6, k)"""
    rotations, centres = readings.rotations, readings.origins
    if name == "mount_position":
        return np.concatenate([rotations, 0 * rotations], axis=1)
    if name == "mount_rotation":
        moves = np.concatenate([0 * rotations, rotations], axis=1)
        centres = centres + rotations @ errors.mount_position
    else:
        moves = -readings.rates[..., None]
        if name == "clock_rates":
            moves *= errors.since_middle(readings.recordings, readings.times)[:, None, None]
    moves[:, :3] += np.cross(moves[:, 3:], (readings.pivots - centres)[..., None], axis=1)
    return moves


def _on_unknowns(name: str, by_values: Floats, basis: Floats, readings: Readings) -> Floats:
    """From (n, rows, k) derivatives by a term's values, which may be those of one recording."""
    if name not in OF_RECORDINGS:
        return (by_values.reshape(-1, len(basis)) @ basis).reshape(*by_values.shape[:2], -1)
    by_recording = basis.reshape(-1, by_values.shape[2], basis.shape[1])
    result = np.empty((*by_values.shape[:2], basis.shape[1]))
    for recording in np.unique(readings.recordings):
        own = readings.recordings == recording
        result[own] = by_values[own] @ by_recording[recording]
    return result
