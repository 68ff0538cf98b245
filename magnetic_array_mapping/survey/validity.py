"""What makes a batch of frames, a reading or a pose usable at all."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..common.tally import Tally
from ..errors import MappingError
from ..limits import MAX_COORDINATE, MAX_FIELD, MAX_SENSORS
from ..poses.frames import Frames
from ..settings import Settings


def check_shapes(frames: Frames) -> None:
    count, sensors = len(frames), len(frames.offsets)
    if not 0 < sensors <= MAX_SENSORS:
        raise MappingError(f"The array has {sensors} sensors; give 1 to {MAX_SENSORS}.")
    shapes: dict[str, list[tuple[int, ...]]] = {
        "positions": [(count, 3)],
        "offsets": [(sensors, 3)],
        "readings": [(count, sensors, 3), (count, sensors)],
        "quaternions": [(count, 4)],
        "times": [(count,)],
        "covariances": [(count, 6, 6)],
        "lever_arms": [(count, 3)],
        "mountings": [(sensors, 4)],
    }
    for name, allowed in shapes.items():
        array = getattr(frames, name)
        if array is not None and getattr(array, "shape", None) not in allowed:
            raise MappingError(f"Frames.{name} must be an array of shape {allowed[0]}.")


def valid_readings(frames: Frames, values: Floats, settings: Settings, tally: Tally) -> Bools:
    """(N, m), from the magnitudes `values`. The others are counted in `tally`."""
    present = np.isfinite(values) & np.isfinite(frames.offsets).all(axis=1)
    tally.drop("readings", "missing", np.count_nonzero(~present))
    checks: dict[str, Any] = {"out_of_range": np.abs(values) > MAX_FIELD}
    axes = frames.readings.reshape(*values.shape, -1)
    if axes.shape[2] == 3:
        checks["all_zero"] = (axes[..., 0] == 0) & (axes[..., 1] == 0) & (axes[..., 2] == 0)
    if settings.input.saturation is not None:
        checks["saturated"] = (np.abs(axes) >= settings.input.saturation).any(axis=2)
    for reason, is_bad in checks.items():
        tally.drop("readings", reason, np.count_nonzero(is_bad & present))
        present &= ~is_bad
    return present


def unit_quaternions(frames: Frames) -> tuple[Floats, Bools]:
    """The quaternions at length one, and which frames have a usable pose."""
    has_pose = np.abs(frames.positions).max(axis=1) <= MAX_COORDINATE
    if frames.quaternions is None:
        return np.tile([0.0, 0.0, 0.0, 1.0], (len(frames), 1)), has_pose
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(frames.quaternions.astype(float), axis=1)
        return frames.quaternions / lengths[:, None], has_pose & (np.abs(lengths - 1) < 0.5)
