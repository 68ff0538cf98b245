"""The one table of settings, shared by the node, the command line and the Python API.

Units are microtesla, metres, radians and seconds.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any

from ..errors import MappingError
from .inputs import ArraySettings, CsvSettings, InputSettings, PoseSettings
from .localization import LocalizationSettings
from .loops import LoopSettings
from .outputs import GridSettings, StorageSettings, TfSettings
from .solving import (
    CalibrationSettings,
    IterationSettings,
    KernelSettings,
    KeyframeSettings,
    VarianceSettings,
)
from .spec import Names, SettingSpec, setting


# fmt: off
@dataclass(frozen=True)
class Settings:
    """All settings. `Settings().updated({"kernel.length_scale": 0.5})` checks what it is given."""

    model: str = setting(
        "str", "auto", "vector maps all three components by Maxwell's equations, and magnitude is "
        "the paper's model. auto takes the one that predicts held-out passes better. It takes "
        "magnitude if the input has only magnitudes, a kernel setting is given, method is not "
        "array_nigp, or refine_poses is false.", choices=("auto", "vector", "magnitude"),
        kw_only=True)
    method: str = setting(
        "str", "array_nigp", "array_nigp shares one pose error over a frame, nigp gives each "
        "reading its own, and gp ignores pose errors.", choices=("array_nigp", "nigp", "gp"))
    refine_poses: bool = setting(
        "bool", True, "Estimate the pose errors too; only array_nigp can. false is the paper's "
        "algorithm.")
    self_calibration: bool = setting(
        "bool", True, "With refine_poses: estimate the lag, the sensors' biases and distortions, "
        "the mount and each recording's level from the survey, and correct those that matter.",
        kw_only=True)
    solver: str = setting(
        "str", "auto", "exact is cubic in the readings, sparse is linear, and auto picks by size.",
        choices=("auto", "exact", "sparse"))
    map_frame: str | None = setting(
        "str", None, "Frame of the map. Unless given, map; with a pose topic, its frame; "
        "offline, the tf root if there is no map.")
    calibration_file: str | None = setting(
        "str", None, "Each sensor's bias and distortion, from magmap calibrate.")
    # fmt: on
    kernel: KernelSettings = KernelSettings()
    variance: VarianceSettings = VarianceSettings()
    iteration: IterationSettings = IterationSettings()
    pose: PoseSettings = PoseSettings()
    loops: LoopSettings = field(default=LoopSettings(), kw_only=True)
    array: ArraySettings = ArraySettings()
    keyframe: KeyframeSettings = KeyframeSettings()
    input: InputSettings = InputSettings()
    csv: CsvSettings = CsvSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    localization: LocalizationSettings = field(default=LocalizationSettings(), kw_only=True)
    grid: GridSettings = GridSettings()
    tf: TfSettings = field(default=TfSettings(), kw_only=True)
    storage: StorageSettings = StorageSettings()

    def updated(self, values: Mapping[str, Any]) -> Settings:
        """A copy with the given values, whose names may be dotted or nested."""
        settings = self
        for name, value in _flatten(values):
            if name not in SPECS:
                raise MappingError(f"There is no setting {name}. {_suggestion(name)}")
            group, _, leaf = name.rpartition(".")
            change = {leaf: SPECS[name].check(name, value)}
            if group:
                change = {group: replace(getattr(settings, group), **change)}
            settings = replace(settings, **change)
        settings._check_combinations()
        return settings

    def as_dict(self) -> dict[str, Any]:
        """Every setting by its dotted name, in types that JSON and YAML can hold."""
        values = {name: attrgetter(name)(self) for name in SPECS}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()}

    def solves_like(self, other: Settings) -> bool:
        """Whether both make the same map of the same keyframes."""
        names: Names = ("model", "method", "refine_poses", "self_calibration", "solver")
        names += ("kernel", "variance", "iteration", "loops")
        names += ("pose.errors", "pose.position_drift", "pose.heading_drift")
        names += ("calibration", "input.reject_outliers")
        return attrgetter(*names)(self) == attrgetter(*names)(other)

    def _check_combinations(self) -> None:
        if self.grid.range and self.grid.range[0] >= self.grid.range[1]:
            raise MappingError("Setting grid.range must be [low, high], with low below high.")
        for name in ("rotations", "orientation"):
            values = getattr(self.array, name) or ()
            for start in range(0, len(values), 4):
                if abs(sum(v * v for v in values[start : start + 4]) - 1) > 0.05:
                    raise MappingError(
                        f"Setting array.{name} holds {list(values[start : start + 4])}; "
                        "give quaternions x, y, z, w of length 1."
                    )


def _specs(table: Any, prefix: str = "") -> Iterator[tuple[str, SettingSpec]]:
    for entry in fields(table):
        if "spec" in entry.metadata:
            yield prefix + entry.name, entry.metadata["spec"]
        else:
            yield from _specs(entry.default, f"{entry.name}.")


SPECS: dict[str, SettingSpec] = dict(_specs(Settings))
_GROUPS = {name.partition(".")[0] for name in SPECS if "." in name}


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        name = f"{prefix}{key}"
        if name in _GROUPS and (value is None or isinstance(value, Mapping)):
            yield from _flatten(value or {}, f"{name}.")
        elif isinstance(value, Mapping) and name not in SPECS and not prefix:
            yield from _flatten(value, f"{name}.")  # a misspelt group: report the whole name
        else:
            yield name, value


def _suggestion(name: str) -> str:
    same_leaf = [known for known in SPECS if known.rpartition(".")[2] == name.lower()]
    nearest = same_leaf or difflib.get_close_matches(name.lower(), SPECS, n=1, cutoff=0.0)
    return f"The nearest name is {' or '.join(nearest)}."
