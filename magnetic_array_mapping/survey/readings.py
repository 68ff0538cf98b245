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
