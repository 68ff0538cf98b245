"""Checks that the readings turn as the poses say that the array does."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Floats
from ...poses.up_axis import TO_Z_UP, USUAL_ORIENTATION
from ...settings import Settings
from ..readings import fit_turning
from .checks import up_axis
from .sample import Finding, Sample

_CLEARLY_BETTER = 2.5  # times smaller misfit
_TRIED_ROWS = 1000
_LEAST_MISFIT = 0.1  # of the field's strength; anomalies and sensor errors stay below it


def turning(sample: Sample, settings: Settings) -> Finding | None:
    """The Earth's field is fixed, so the readings turn against the body."""
    sample = sample[np.isfinite(np.hstack([sample.quaternions, sample.vectors])).all(axis=1)]
    if sample.turning < 1 or settings.calibration_file or up_axis(sample, settings):
        return None
    turns, readings = Rotation.from_quat(sample.quaternions), sample.vectors
    least = _LEAST_MISFIT * float(np.median(sample.magnitudes))
    misfit = _misfit(turns, readings)
    if misfit > least and (finding := _better_mounting(turns, readings, misfit, settings)):
        return finding
    spread = _spread(turns.apply(readings))
    if spread > max(2 * least, _CLEARLY_BETTER * _spread(readings)):
        return Finding(
            "the readings do not turn with the orientation. If they are along the map's axes "
            "already, leave the orientation out; if a magnet turns with the sensor, calibrate it."
        )
    return None


def _better_mounting(
    turns: Rotation, readings: Floats, misfit: float, settings: Settings
) -> Finding | None:
    if settings.pose.up_axis != "z" and not settings.array.orientation:
        up = settings.pose.up_axis
        other = Rotation.identity() if up == "y" else Rotation.from_quat(TO_Z_UP[up])
        turned = turns * Rotation.from_quat(USUAL_ORIENTATION[up]).inv() * other
        if _CLEARLY_BETTER * _misfit(turned, readings) < misfit:
            return Finding(
                "the readings fit the poses far better if the array sits on the body in another "
                f"way. Set array.orientation to {other.as_quat().round().tolist()}."
            )
    exchanged = Rotation.create_group("O")  # the 24 ways to mount a board square on
    turns, readings = (rows[:: 1 + len(readings) // _TRIED_ROWS] for rows in (turns, readings))
    if _CLEARLY_BETTER * min(_misfit(turns * each, readings) for each in exchanged) < misfit:
        return Finding(
            "the readings turn about other axes than the poses do. Check array.orientation, "
            "array.rotations or the static transform, and the order of the quaternion's columns."
        )
    return None


def _spread(vectors: Floats) -> float:
    return float(np.sqrt(vectors.var(axis=0).sum()))


def _misfit(turns: Rotation, readings: Floats) -> float:
    return fit_turning(turns, readings)[1]
