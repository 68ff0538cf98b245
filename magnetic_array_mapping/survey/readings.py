"""What the field model sees of a frame: each sensor's reading, and where it was taken."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..poses.frames import Frames
from ..settings.spec import MICROTESLA_PER_UNIT

if TYPE_CHECKING:
    from ..calibration.correction import Calibration

_EARTH_FIELD = 48.0  # microtesla; 25 to 65 around the world
_NORMALISED = (0.55, 1.8)  # what steel indoors makes of a field that is 1 outside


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


def unit_advice(median: float, microtesla_per_unit: float) -> str | None:
    """What to tell the user if the median magnitude (uT) is far from the Earth's field."""
    if _EARTH_FIELD / 4 <= median <= _EARTH_FIELD * 4:
        return None
    raw = median / microtesla_per_unit
    fits = [u for u, size in MICROTESLA_PER_UNIT.items() if 0.4 < raw * size / _EARTH_FIELD < 2.5]
    if _NORMALISED[0] < raw < _NORMALISED[1]:
        fix = (
            f"The numbers are near {raw:.2g}. If they are normalised, so that the Earth's field is "
            "1, set input.unit to the local field strength in microtesla, such as 50. If they are "
            f"gauss, which would make the field {100 * raw:.0f} uT, set input.unit to G."
        )
    elif fits:
        fix = f"The readings look like {fits[0]}: set input.unit to {fits[0]}."
    else:
        fix = (
            "If the readings are raw counts, set input.unit to the microtesla per count; if a "
            "magnet or steel is near the sensors, run magmap calibrate."
        )
    return f"The median field is {median:.3g} uT, far from the Earth's 25 to 65 uT. {fix}"
