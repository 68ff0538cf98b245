"""A map's self-calibration as a calibration file and settings, for later recordings.

Both hold the whole correction: what the map was built with, and what its survey added.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...calibration.correction import Calibration
from ...common.atomic import atomic_write
from ...estimation.calibration.errors import OF_RECORDINGS
from ...estimation.calibration.wording import describe
from ...maps.field_map import FieldMap
from ...settings import Settings
from .calibration_file import save_calibration

SETTINGS_NAME = "self_calibration_settings.yaml"
# Two names, so that a map that is built again with the first does not replace its own input.
CALIBRATION_NAMES = ("self_calibration.yaml", "self_calibration_again.yaml")
_SAMPLE = 2000  # of a sensor's latest readings
_HEADING = "# The settings that the map was built with, and what its self-calibration found.\n"
_OF_ONE_RUN = ("pose.file", "storage.")


class _ListsInLine(yaml.SafeDumper):
    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        return super().represent_sequence(tag, sequence, flow_style=True)


def self_calibration_lines(field_map: FieldMap, folder: Path | None = None) -> list[str]:
    """What a build prints. `folder` is where the map was saved."""
    if (found := field_map.solution.self_calibration) is None:
        return []
    if folder is None or not _has_reusable_terms(field_map):
        return describe(found)
    return [*describe(found), f"  To reuse this, give --config {folder / SETTINGS_NAME}."]


def _has_reusable_terms(field_map: FieldMap) -> bool:
    return bool(field_map.steady_errors.without(*OF_RECORDINGS).present())


def write_reusable(field_map: FieldMap, folder: Path) -> None:
    """Files of an earlier map are brought up to date and not removed, as they may be in use."""
    if not _has_reusable_terms(field_map) and not (folder / SETTINGS_NAME).exists():
        return
    errors, given = field_map.steady_errors, field_map.settings
    defaults = Settings().as_dict()
    values: dict[str, Any] = {
        name: value
        for name, value in given.as_dict().items()
        if value != defaults[name] and not name.startswith(_OF_ONE_RUN)
    }
    in_use = given.calibration_file and Path(given.calibration_file).expanduser().resolve()
    if errors.changes_vectors and field_map.keyframes.has_vectors:
        name = next(name for name in CALIBRATION_NAMES if (folder / name).resolve() != in_use)
        save_calibration(_whole_calibration(field_map), folder / name)
        values["calibration_file"] = name
    elif in_use:
        values["calibration_file"] = str(in_use)
    if errors.lag.any():
        values["input.time_offset"] = round(given.input.time_offset - errors.lag.item(), 6)
    # The offsets can hold the mount, whether that came from tf or from the settings.
    if errors.mount_position.any() or errors.mount_rotation.any():
        offsets = errors.offsets(field_map.keyframes.offsets[-1])
        values["array.offsets"] = (offsets.round(5) + 0.0).ravel().tolist()
    document = {"/**": {"ros__parameters": values}}
    text = yaml.dump(document, Dumper=_ListsInLine, sort_keys=False)
    with atomic_write(folder / SETTINGS_NAME) as stream:
        stream.write((_HEADING + text).encode())


def _whole_calibration(field_map: FieldMap) -> Calibration:
    """The keyframes hold each reading before and after the mountings and the given calibration,
    so those are read off them. That needs neither tf nor a file that may have gone."""
    keyframes = field_map.keyframes
    matrices, biases = field_map.steady_errors.widened(
        keyframes.raw.shape[1], 1
    ).sensor_corrections()
    distortions, is_unheard = np.linalg.inv(matrices).astype(float), np.zeros(len(biases), bool)
    for sensor in range(len(biases)):
        rows = np.flatnonzero(keyframes.present[:, sensor])[-_SAMPLE:]
        raw, known = (a[rows, sensor].astype(float) for a in (keyframes.raw, keyframes.vectors))
        design = np.column_stack([known, np.ones(len(rows))])
        is_unheard[sensor] = len(rows) < design.shape[1]
        if not is_unheard[sensor]:
            change = np.linalg.lstsq(design, raw - known, rcond=1e-7)[0].T
            before = np.eye(3) + change[:, :3]
            distortions[sensor] = before @ distortions[sensor]
            biases[sensor] = before @ biases[sensor] + change[:, 3]
    strength = float(np.linalg.norm(field_map.solution.model.prior_mean))
    return Calibration(biases, distortions, is_unheard, field_strength=strength)
