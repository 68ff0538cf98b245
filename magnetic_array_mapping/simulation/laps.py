"""The board on three laps of a 3 m square, with the pose errors of motion capture or odometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..maps.field_map import FieldMap
from ..settings import Settings
from . import paths
from .board import board_offsets, record
from .fields import DipoleField, Field, KernelField
from .studies import Case

ERRORS = ("independent", "drift", "drift and offsets")
POSITION_STD = 0.1  # metres
DRIFT = 0.03  # metres per root metre
OFFSET_STD = 0.5  # microtesla
_SIDE, _LAPS, _FRAMES = 3.0, 3, 400
_LENGTH_SCALE, _SIGNAL_STD = 0.55, 3.5
_NOISE_STD = {False: 0.1, True: 0.2}  # without and with drift


def laps_field(seed: int, kind: str, side: float = 2 * _SIDE) -> Field:
    """`kind` is kernel, or dipoles under a square of this side about the origin."""
    rng = np.random.default_rng([seed, 1])
    if kind == "kernel":
        return KernelField(rng, _LENGTH_SCALE, _SIGNAL_STD)
    return DipoleField.under_floor(rng, (-side / 2,) * 2, (side / 2,) * 2)


def laps_case(seed: int, errors: str, field: Field, heading: float = 0.0) -> Case:
    """Scored at true sensor positions. The settings state the pose errors' size and nothing else.

    `heading` is the heading's error in radians, or its drift per root metre.
    """
    rng = np.random.default_rng([seed, 2])
    path = paths.square_laps(_SIDE, _LAPS, _FRAMES)
    pose: dict[str, object]
    if errors == "independent":
        position_std, orientation_std = (POSITION_STD, POSITION_STD, 0.0), (0.0, 0.0, heading)
        reported = paths.with_independent_errors(path, rng, position_std, orientation_std)
        pose = {"position_std": list(position_std), "orientation_std": list(orientation_std)}
    else:
        reported = paths.with_drift(path, rng, DRIFT, heading)
        pose = {"position_std": [0.0] * 3, "position_drift": DRIFT, "heading_drift": heading}
    frames = record(field, path, rng, reported, noise_std=_NOISE_STD[errors != "independent"])
    magnitudes = np.linalg.norm(frames.readings, axis=2)
    if errors == "drift and offsets":
        magnitudes += rng.normal(0.0, OFFSET_STD, magnitudes.shape[1])
    points = path.sensor_positions(board_offsets()).reshape(-1, 3)[::7]
    settings = Settings().updated({"pose": pose, "keyframe.distance": 0.0, "model": "magnitude"})
    frames = replace(frames, readings=magnitudes)
    return Case(frames, path.positions, settings, points, field.magnitudes(points))


def with_true_kernel(case: Case) -> Case:
    """For a kernel field: the hyperparameters are given, not learned."""
    noise_std = _NOISE_STD[bool(case.settings.pose.position_drift)]
    kernel = {"length_scale": _LENGTH_SCALE, "signal_std": _SIGNAL_STD, "noise_std": noise_std}
    return replace(case, settings=case.settings.updated({"kernel": kernel}))


def unrefined(case: Case, method: str = "array_nigp") -> FieldMap:
    """The paper's methods know no drift. They get each pose's variance, as odometry reports it."""
    if case.settings.pose.position_drift:
        travel = np.linspace(0.0, 4 * _SIDE * _LAPS, len(case.frames))
        covariances = travel[:, None, None] * np.diag([DRIFT**2] * 2 + [0.0] * 4)
        settings = case.settings.updated({"pose": {"errors": "independent", "position_std": None}})
        case = replace(
            case, frames=replace(case.frames, covariances=covariances), settings=settings
        )
    return case.build(method=method, refine_poses=False)


def path_error(case: Case, field_map: FieldMap) -> float:
    """RMS, in metres, for a map that uses every frame."""
    errors = field_map.path.positions - case.true_positions
    return float(np.sqrt((errors**2).sum(axis=1).mean()))
