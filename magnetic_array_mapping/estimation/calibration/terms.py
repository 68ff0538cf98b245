"""Which errors a survey's motion can show, and how large they usually are."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats
from ...survey.keyframes import Keyframes
from ..unknowns import Term
from .errors import DRIFT_KNOTS

USUAL = {
    "lag": 0.5,  # seconds: a filter, a serial link, or stamps given on receipt
    "mount_position": 0.2,  # metres: the array may have been taken for the tracked body
    "mount_rotation": 0.1,  # radians
    "bias": 30.0,  # microtesla: a motor's magnet nearby
    "distortion": 0.05,
    "sensor_biases": 10.0,  # microtesla, as data sheets give them
    "sensor_distortions": 0.03,
    "levels": 5.0,
    "recording_biases": 3.0,
    "recording_gains": 0.03,
    "recording_lags": 0.1,
    "clock_rates": 1e-3,  # a microcontroller that has no crystal
    "bias_drifts": 0.5,  # microtesla from knot to knot, as a sensor warms
    "sensor_offsets": 3.0,  # microtesla that each sensor adds to its magnitudes
}
"""The prior standard deviation of each term. They are wide, so that the data decide."""

# The RMS change of an axis's direction. Errors of the orientation pass for turning, and pull the
# bias towards the whole field by the square of their share. At 0.02 rad that is 1% here.
_LEAST_TURNING = 0.2
_LEAST_SWEEP = 0.06  # of the field's direction along an axis, for magnitudes to show a bias there
MOST_SENSORS = {"sensor_biases": 256, "sensor_distortions": 64}  # about 800 unknowns each
_MOST_RECORDINGS = 32
_MOST_WANDERING = 6  # the longest recordings; each brings 25 unknowns
_LEAST_SECONDS = 30.0  # of a recording, for a clock or a bias to wander in it
_SAMPLE = 5000  # keyframes


def turning_axes(keyframes: Keyframes, in_magnitudes: bool = False) -> Floats:
    """(3, k) the array's axes that turn enough to tell what is fixed to them from the field."""
    sample = keyframes[:: 1 + len(keyframes) // _SAMPLE]
    rotations = Rotation.from_quat(np.array(sample.quaternions)).as_matrix()
    swings = rotations - rotations.mean(axis=0)
    variances, axes = np.linalg.eigh(np.einsum("nij,nik->jk", swings, swings) / len(sample))
    axes = axes[:, variances > _LEAST_TURNING**2]
    if not in_magnitudes or not axes.size:
        return axes
    # The part of the readings' direction that follows the turning, even if their axes are wrong.
    fields = (sample.vectors * sample.present[..., None]).sum(axis=1, dtype=float)
    directions = fields / np.maximum(np.linalg.norm(fields, axis=1), 1e-12)[:, None]
    swings = swings.reshape(-1, 9)
    sweeps = swings @ np.linalg.lstsq(swings, directions, rcond=_LEAST_TURNING)[0] @ axes
    variances, within = np.linalg.eigh(sweeps.T @ sweeps / len(sample))
    return np.asarray(axes @ within[:, variances > _LEAST_SWEEP**2])


def terms_of(
    keyframes: Keyframes, channels: int, has_times: bool, with_sensors: bool
) -> list[Term]:
    """Those that a model with so many channels may estimate, along the directions that it may."""
    heard, numbers = np.asarray(keyframes.present.any(axis=0)), keyframes.recordings()
    sizes = np.bincount(numbers)
    is_long = np.zeros(len(sizes), bool)
    is_long[np.argsort(-sizes, kind="stable")[:_MOST_RECORDINGS]] = True
    is_later = is_long & (np.arange(len(sizes)) > is_long.argmax())
    is_wide = bool(np.ptp(keyframes.offsets[-1, heard], axis=0).any())
    turning = turning_axes(keyframes)
    bases: dict[str, Any] = {
        "lag": np.ones((1, int(has_times))),
        "mount_position": turning,
        "mount_rotation": (_seen_by_vectors if channels == 3 else _seen_by_magnitudes)(
            turning, is_wide
        ),
        "levels": np.eye(len(sizes) * channels)[:, np.repeat(is_later, channels)],
        "recording_gains": np.eye(len(sizes))[:, is_later],
    }
    if has_times:
        walk = np.kron(np.tri(DRIFT_KNOTS, DRIFT_KNOTS - 1, -1), np.eye(channels))
        seconds = np.ptp(time_spans(keyframes), axis=1)
        is_lasting = is_long & (seconds > _LEAST_SECONDS)
        is_lasting[np.argsort(-seconds, kind="stable")[_MOST_WANDERING:]] = False
        bases["clock_rates"] = np.eye(len(sizes))[:, is_lasting]
        bases["bias_drifts"] = block_diag(*(walk[:, : len(walk.T) * k] for k in is_lasting))
        if is_later.any():
            bases["recording_lags"] = _differences(is_long)
    if keyframes.has_vectors:
        axes = turning if channels == 3 else turning_axes(keyframes, in_magnitudes=True)
        bases |= {"bias": axes, "distortion": _common_distortions(axes, channels)}
        each = {"sensor_biases": np.eye(3), "sensor_distortions": _own_distortions(channels)}
        for name, basis in each.items():
            if with_sensors and 1 < heard.sum() <= MOST_SENSORS[name]:
                bases[name] = np.kron(_differences(heard), basis)
        if "sensor_distortions" in bases and channels == 3:
            # All sensors may be turned alike on their board, which is no turn of the board.
            turns = np.kron(heard[:, None], np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3))
            bases["sensor_distortions"] = np.hstack([bases["sensor_distortions"], turns])
        if is_later.any():
            bases["recording_biases"] = _recording_biases(keyframes, is_long, channels)
    return [Term(name, USUAL[name] * bases[name]) for name in USUAL if np.size(bases.get(name, ()))]


def offsets_term(keyframes: Keyframes) -> list[Term]:
    """For an array that is mapped by magnitudes, whose biases are not found as vectors."""
    heard = np.asarray(keyframes.present.any(axis=0))
    if not 1 < heard.sum() <= MOST_SENSORS["sensor_biases"] or len(keyframes) < 2:
        return []
    return [Term("sensor_offsets", USUAL["sensor_offsets"] * _differences(heard))]


def time_spans(keyframes: Keyframes) -> Floats:
    """(R, 2) each recording's first and last time."""
    firsts = np.flatnonzero(np.diff(keyframes.recordings(), prepend=-1))
    return keyframes.times[np.column_stack([firsts, np.r_[firsts[1:], len(keyframes)] - 1])]


def _seen_by_vectors(turning: Floats, is_wide: bool) -> Floats:
    """The axes of the mount's rotation. For one sensor that never turns, a rotation is only
    another prior of the field, and would make up for whatever the prior lacks."""
    return np.eye(3) if is_wide or turning.size else np.zeros((3, 0))


def _seen_by_magnitudes(turning: Floats, is_wide: bool) -> Floats:
    """The axes of the mount's rotation. Tilting a board that stays level would only give the
    field a third dimension, in which anything fits better."""
    if not is_wide or turning.shape[1] < 2:
        return np.zeros((3, 0))
    return turning if turning.shape[1] == 3 else np.cross(*turning.T)[:, None]


def _differences(is_member: Bools) -> Floats:
    """(n, k) independent values for the k members, with their mean taken out."""
    return np.asarray(np.eye(len(is_member))[:, is_member] - (is_member / is_member.sum())[:, None])


def _symmetric(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.outer(first, second) + np.outer(second, first)).ravel() / np.sqrt(2)


def _own_distortions(channels: int) -> Floats:
    """Magnitudes do not show a sensor's rotation."""
    pairs = itertools.combinations_with_replacement(np.eye(3), 2)
    return np.eye(9) if channels == 3 else np.column_stack([_symmetric(*pair) for pair in pairs])


def _common_distortions(axes: Floats, channels: int) -> Floats:
    """Among the axes that turn. Vectors also show how those leak into an axis that does not."""
    turning = list(axes.T)
    shapes = [_symmetric(a, b) for a, b in itertools.combinations(turning, 2)]
    shapes += [_symmetric(a + b, a - b) / 2 for a, b in itertools.combinations(turning, 2)]
    if len(turning) == 2 and channels == 3:
        shapes += [_symmetric(axis, np.cross(*turning)) for axis in turning]
    return np.reshape(shapes, (-1, 9)).T


def _recording_biases(keyframes: Keyframes, is_long: Bools, channels: int) -> Floats:
    """Each along the axes that turn in that recording."""
    edges = np.r_[0, np.flatnonzero(keyframes.starts[1:]) + 1, len(keyframes)]
    own = [
        turning_axes(keyframes[start:stop], channels == 1) if counts else np.zeros((3, 0))
        for start, stop, counts in zip(edges[:-1], edges[1:], is_long, strict=True)
    ]
    turns = np.array([bool(axes.size) for axes in own])
    if turns.sum() < 2:
        return np.zeros((0, 0))
    by_recording = block_diag(*own).reshape(len(own), 3, -1)
    by_recording[turns] -= by_recording[turns].mean(axis=0)
    return np.asarray(by_recording.reshape(3 * len(own), -1))
