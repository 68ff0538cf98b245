"""What self-calibration found, in lines for a person to read."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import Floats
from ...common import words
from .result import SelfCalibration

_NAMES = {
    "lag": "lag",
    "mount_position": "mount position",
    "mount_rotation": "mount rotation",
    "bias": "bias",
    "distortion": "distortion",
    "sensor_biases": "sensors' biases",
    "sensor_distortions": "sensors' distortions",
    "levels": "recordings' levels",
    "recording_biases": "recordings' biases",
}
_MOST_RECORDINGS = 6  # that get a line each; report.json has all


def listed(names: Iterable[str], conjunction: str = "and") -> str:
    """Terms by their names in SteadyErrors, as words."""
    return words.listed((_NAMES[name] for name in names), conjunction)


def describe(calibration: SelfCalibration) -> list[str]:
    kept, values = calibration.errors.present(), calibration.errors.by_name()
    idle = [k for k, stds in calibration.stds.items() if k not in kept and not np.isnan(stds).all()]
    if not kept:
        outcome = f"found no error in the {listed(idle, 'or')}" if idle else "could test nothing"
        lines = [f"Self-calibration {outcome}."]
    else:
        lines = ["Self-calibration corrected these; +- is one standard deviation:"]
        for name in kept:
            found = _estimates(name, values[name], calibration.stds[name])
            lines += [f"  {_NAMES[name]}: {text}" for text in found]
        if idle:
            lines.append(f"  It found no error in the {listed(idle, 'or')}.")
    return lines + [f"  {note}" for note in calibration.notes.values()]


def _estimates(name: str, values: Floats, stds: Floats) -> list[str]:
    if name == "lag":
        side = "late" if values.item() > 0 else "early"
        return [f"the readings' stamps are {_number(abs(values.item()), stds.item())} s {side}"]
    if name == "mount_position":
        return [f"{_vector(values, stds, 'm')}, from where the array was said to be"]
    if name == "mount_rotation":
        return [f"about {_vector(np.degrees(values), np.degrees(stds), 'degrees')}"]
    if name == "bias":
        return [_vector(values, stds, "uT")]
    if name == "distortion":
        return [_largest(100 * values, 100 * stds, "%")]
    if name == "sensor_biases":
        return [f"{_largest(values, stds, 'uT')} from their mean"]
    if name == "sensor_distortions":
        turns = (values - values.transpose(0, 2, 1)) / 2
        turned = f"; turned by up to {np.degrees(np.abs(turns).max()):.2g} degrees"
        stretched = f"{_largest(100 * (values - turns), 100 * stds, '%')} from their mean"
        return [stretched + turned if np.abs(turns).max() > 1e-9 else stretched]
    known = np.flatnonzero(~np.isnan(stds).all(axis=1))
    against = "more than the first" if name == "levels" else "from their mean"
    return [
        f"recording {k + 1} reads {_vector(values[k], stds[k], 'uT')} {against}"
        for k in known[np.argsort(-np.linalg.norm(values[known], axis=1))][:_MOST_RECORDINGS]
    ]


def _largest(values: Floats, stds: Floats, unit: str) -> str:
    index = np.argmax(np.abs(values) * ~np.isnan(stds))
    return f"up to {_number(abs(values.flat[index]), stds.flat[index])} {unit}"


def _vector(values: Floats, stds: Floats, unit: str) -> str:
    if len(values) == 1:
        return f"{_number(values.item(), stds.item())} {unit}"
    parts = [
        f"{axis} unknown" if np.isnan(std) else f"{axis} {_number(value, std)} {unit}"
        for axis, value, std in zip("xyz", values, stds, strict=True)
    ]
    return ", ".join(parts)


def _number(value: float, std: float) -> str:
    """To the digit at which the uncertainty is 3 to 30."""
    if not std > 0:
        return f"{value:.3g}"
    digits = int(np.clip(np.ceil(np.log10(3 / std)), 0, 6))
    return f"{round(value, digits) + 0.0:.{digits}f} +- {std:.{digits}f}"
