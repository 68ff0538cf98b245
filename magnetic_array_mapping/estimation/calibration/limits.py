"""Says what a survey cannot show, and what would show it."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...survey.keyframes import Keyframes
from .terms import MOST_SENSORS, turning_axes

TOO_LARGE = (
    "The readings are turned or distorted by more than a survey can mend. Check the sensors' "
    "axes and array.rotations, or use magmap calibrate."
)


def limits_of(
    keyframes: Keyframes, stds: dict[str, Floats], is_lag_mount: bool = False
) -> dict[str, str]:
    """By term. `stds` are those of the terms that were tested."""
    notes = {
        "lag": _of_lag(stds, is_lag_mount),
        "bias": _of_bias(keyframes, stds),
        "levels": _of_levels(stds),
        "sensor_distortions": _of_sensors(keyframes),
    }
    return {name: note for name, note in notes.items() if note}


def _of_lag(stds: dict[str, Floats], is_lag_mount: bool) -> str:
    if "lag" not in stds:
        return "A lag cannot be found, because the input has no times or its poses are too rough."
    if np.isnan(stds["lag"]).all():
        return "A lag cannot be found from this path. Pass some places in both directions."
    if is_lag_mount:
        return (
            "At this steady speed a lag looks much like a mount further back, so either may stand "
            "for the other here. Vary the speed to tell them apart."
        )
    return ""


def _of_bias(keyframes: Keyframes, stds: dict[str, Floats]) -> str:
    if not keyframes.has_vectors:
        return "No bias vector or distortion can be found, because the input has only magnitudes."
    turning = turning_axes(keyframes).shape[1]
    if not turning:
        cause = "the array hardly turns" if keyframes.oriented.any() else "there is no orientation"
        return f"The common bias and the mount's position cannot be found, because {cause}."
    unknown = np.isnan(stds.get("bias", np.full(3, np.nan)))
    if not unknown.any():
        return ""
    axes = ", ".join(axis for axis, is_unknown in zip("xyz", unknown, strict=True) if is_unknown)
    if turning == 3 or unknown.sum() > 1:
        return f"The common bias along {axes} cannot be found from so little turning."
    return (
        f"The common bias along {axes} cannot be found, because the array turns about that axis "
        "only. It would shift the whole map's level; calibration.field_strength pins it."
    )


def _of_levels(stds: dict[str, Floats]) -> str:
    if "levels" not in stds:
        return ""
    apart = np.flatnonzero(np.isnan(stds["levels"][1:, -1])) + 2
    if not len(apart):
        return ""
    return (
        f"The level of recording {', '.join(map(str, apart[:8]))}{', ...' * (len(apart) > 8)} "
        "cannot be found, because too little of it overlaps the first or those that do."
    )


def _of_sensors(keyframes: Keyframes) -> str:
    sensors = keyframes.present.any(axis=0).sum()
    skipped = [
        f"{name.removeprefix('sensor_')} for up to {most}"
        for name, most in MOST_SENSORS.items()
        if sensors > most and keyframes.has_vectors
    ]
    if not skipped:
        return ""
    return f"A survey finds the sensors' own {' and '.join(skipped)} sensors. Use magmap calibrate."
