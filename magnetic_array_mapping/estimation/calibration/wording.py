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
    "recording_gains": "recordings' gains",
    "recording_lags": "recordings' lags",
    "clock_rates": "clock rate",
    "bias_drifts": "slowly changing bias",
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
    values, stds = (each.reshape(len(values), -1, *each.shape[2:]) for each in (values, stds))
    sizes = np.linalg.norm(values.reshape(len(values), -1), axis=1)
    known = np.flatnonzero(~np.isnan(stds).reshape(len(values), -1).all(axis=1))
    return [
        f"recording {k + 1} {_of_recording(name, values[k], stds[k])}"
        for k in known[np.argsort(-sizes[known])][:_MOST_RECORDINGS]
    ]


def _of_recording(name: str, values: Floats, stds: Floats) -> str:
    if name == "recording_gains":
        return f"reads {_vector(100 * values, 100 * stds, '%')} more than the first"
    if name == "recording_lags":
        return f"is {_vector(values, stds, 's')} later than their mean"
    if name == "clock_rates":
        return (
            f"has stamps that gain {_vector(1e3 * values, 1e3 * stds, 'ms')} a second on the poses"
        )
    if name == "bias_drifts":
        knot = np.argmax(np.linalg.norm(values, axis=1))
        return f"gains up to {_vector(values[knot], stds[knot], 'uT')} from its start"
    against = "more than the first" if name == "levels" else "from their mean"
    return f"reads {_vector(values, stds, 'uT')} {against}"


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
