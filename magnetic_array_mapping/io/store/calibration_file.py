"""The calibration file; docs/calibration.md describes its format."""

from __future__ import annotations

import difflib
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...arrays import Floats
from ...calibration.correction import Calibration, unit_name
from ...common.atomic import atomic_write
from ...errors import MappingError
from ...limits import MAX_FIELD, MAX_SENSORS
from ...settings import SPECS
from ...settings.spec import MICROTESLA_PER_UNIT
from ..yaml_text import read_yaml

FORMAT_VERSION = 1

_KEYS = ("version", "unit", "input_unit", "field_strength", "sensor_count", "sensors")
_SENSOR_KEYS = ("bias", "distortion", "disabled")
_MAX_CONDITION = 1e6


def save_calibration(calibration: Calibration, path: Path | str) -> None:
    """Replaces the file atomically."""
    document: dict[str, Any] = {"version": FORMAT_VERSION, "unit": "uT"}
    if calibration.microtesla_per_unit is not None:
        document["input_unit"] = unit_name(calibration.microtesla_per_unit)
    if calibration.field_strength is not None:
        document["field_strength"] = _rounded(calibration.field_strength)
    document["sensor_count"] = len(calibration)
    document["sensors"] = [
        {"bias": _rounded(bias), "distortion": _rounded(distortion)}
        | ({"disabled": True} if disabled else {})
        for bias, distortion, disabled in zip(
            calibration.biases, calibration.distortions, calibration.disabled, strict=True
        )
    ]
    text = yaml.safe_dump(document, default_flow_style=None, sort_keys=False)
    with atomic_write(Path(path)) as file:
        file.write(f"# calibrated = inverse(distortion) * (raw - bias)\n{text}".encode())


def _rounded(values: Any) -> Any:
    return [_rounded(v) for v in values] if np.ndim(values) else float(f"{values:.9g}")


def load_calibration(path: Path | str) -> Calibration:
    document = read_yaml(Path(path).expanduser())
    try:
        return _calibration(document, f"The calibration {path}")
    except MappingError as error:
        raise MappingError(f"{path}: {str(error).removeprefix('Setting ')}") from None


def _calibration(document: Any, source: str) -> Calibration:
    if not isinstance(document, dict):
        raise MappingError("This is not a calibration. Give a file that magmap calibrate wrote.")
    version = document.get("version", FORMAT_VERSION)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise MappingError(
            f"The format is version {version!s:.20}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade, or run magmap calibrate again."
        )
    _check_spelling(document, _KEYS, "The file")
    if SPECS["input.unit"].check("unit", document.get("unit")) not in (None, "uT"):
        raise MappingError(
            f"The calibration is for the unit {document['unit']}, but readings are calibrated "
            "in uT. Convert the biases to uT, or run magmap calibrate again."
        )
    sensors = document.get("sensors")
    if not isinstance(sensors, list) or not 1 <= len(sensors) <= MAX_SENSORS:
        raise MappingError(
            f"Expected `sensors:`, a list of 1 to {MAX_SENSORS} entries with a bias and a "
            "distortion each. Give a file that magmap calibrate wrote."
        )
    if str(document.get("sensor_count", len(sensors))) != str(len(sensors)):
        raise MappingError(
            f"sensor_count is {document['sensor_count']!s:.20}, but {len(sensors)} sensors are "
            "listed. The file may be cut short: run magmap calibrate again."
        )
    biases, distortions, disabled = zip(*map(_sensor, range(len(sensors)), sensors), strict=True)
    if all(disabled):
        raise MappingError("Every sensor is disabled. Run magmap calibrate again.")
    unit = SPECS["input.unit"].check("input_unit", document.get("input_unit"))
    strength = document.get("field_strength")
    return Calibration(
        np.array(biases),
        np.array(distortions),
        np.array(disabled),
        field_strength=SPECS["calibration.field_strength"].check("field_strength", strength),
        microtesla_per_unit=MICROTESLA_PER_UNIT.get(unit, unit),
        source=source,
    )


def _sensor(index: int, entry: Any) -> tuple[Floats, Floats, bool]:
    name = f"Sensor {index}"
    if not isinstance(entry, dict):
        raise MappingError(f"{name} must have the form {{bias: [...], distortion: [...]}}.")
    _check_spelling(entry, _SENSOR_KEYS, name)
    bias = _numbers(entry.get("bias"), (3,), f"{name} needs a bias of three numbers")
    distortion = _numbers(
        entry.get("distortion"), (3, 3), f"{name} needs a distortion of three rows of three numbers"
    )
    largest, _, smallest = np.linalg.svd(distortion, compute_uv=False)
    if smallest <= max(largest / _MAX_CONDITION, 1e-15):
        raise MappingError(f"{name} has a distortion that cannot be inverted. Calibrate it again.")
    disabled = entry.get("disabled", False)
    if not isinstance(disabled, bool):
        raise MappingError(f"{name} has disabled: {disabled!s:.20}; give true or false.")
    return bias, distortion, disabled


def _numbers(value: Any, shape: tuple[int, ...], need: str) -> Floats:
    try:
        cells = np.array(value, dtype=object)
        numbers = np.array([float(str(cell)) for cell in cells.flat])  # YAML reads 1e-3 as text
        if cells.shape == shape and np.all(np.abs(numbers) <= MAX_FIELD):
            return numbers.reshape(shape)
    except ValueError:
        pass
    raise MappingError(f"{need}, none above {MAX_FIELD:g}, but has {value!s:.100}.")


def _check_spelling(mapping: dict[Any, Any], known: tuple[str, ...], owner: str) -> None:
    """Notes of the user's own, such as a serial number, are let through."""
    for key in mapping:
        nearest = difflib.get_close_matches(str(key).lower(), known, n=1, cutoff=0.8)
        if key not in known and nearest and nearest[0] not in mapping:
            raise MappingError(f"{owner} has the key {key}. The nearest name is {nearest[0]}.")
