"""What the field model sees of a frame: each sensor's reading, and where it was taken."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..calibration.units import unit_advice as unit_advice  # its released place
from ..poses.frames import Frames

if TYPE_CHECKING:
    from ..calibration.correction import Calibration

_LEAST_TILT = 0.05  # an axis that tilts less hides a bias along it among the field's own changes


def magnitudes(frames: Frames, calibration: Calibration | None = None) -> Floats:
    """(N, m) microtesla."""
    readings = frames.readings if calibration is None else calibration.apply(frames)
    if readings.ndim == 2:
        return readings
    with np.errstate(over="ignore", invalid="ignore"):
        return np.sqrt(np.einsum("nmk,nmk->nm", readings, readings, dtype=float))


def vectors(frames: Frames, calibration: Calibration | None = None) -> Floats | None:
    """(N, m, 3) microtesla along the array's axes, or None if the input has only magnitudes."""
    if calibration is not None:
        return calibration.apply(frames)  # a calibration holds the mountings too
    if frames.readings.ndim == 2:
        return None
    if frames.mountings is None:
        return frames.readings
    mountings = Rotation.from_quat(np.array(frames.mountings)).as_matrix()
    return np.einsum("mij,nmj->nmi", mountings, frames.readings)


def turned(offsets: Floats, quaternions: Floats | None) -> Floats:
    """(m, 3) or (N, m, 3) offsets along the map's axes."""
    if quaternions is None or not len(quaternions):
        return offsets
    return offsets @ Rotation.from_quat(np.array(quaternions)).as_matrix().transpose(0, 2, 1)


def sensor_positions(frames: Frames) -> Floats:
    """(N, m, 3) in the map frame."""
    return frames.positions[:, None] + turned(frames.offsets, frames.quaternions)


def fit_turning(turns: Rotation, readings: Floats) -> tuple[Floats, float]:
    """Explains (N, 3) readings by one fixed field and a bias that turns with the array.

    Returns the bias, without its part along an axis that never tilts, and the RMS of the rest.
    """
    inverses = turns.as_matrix().transpose(0, 2, 1)
    usual = inverses.mean(axis=0)
    design = (inverses - usual).reshape(-1, 3)
    centred = (readings - readings.mean(axis=0)).ravel()
    field = np.linalg.lstsq(design, centred, rcond=_LEAST_TILT)[0]
    axes, steadiness, _ = np.linalg.svd(usual)
    tilting = axes[:, steadiness < 1 - _LEAST_TILT]
    bias = tilting @ tilting.T @ (readings.mean(axis=0) - usual @ field)
    return bias, float(np.sqrt(np.sum((centred - design @ field) ** 2) / len(readings)))
