"""The one table of settings, shared by the node, the command line and the Python API.

Units are microtesla, metres, radians and seconds.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any

from .common.setting_spec import MICROTESLA_PER_UNIT, Kind, SettingSpec
from .errors import MappingError
from .limits import MAX_COORDINATE, MAX_FIELD, MAX_GRID_CELLS


def _setting(kind: Kind, default: Any, description: str, **rules: Any) -> Any:
    spec = SettingSpec(kind, default, description, **rules)
    return field(default=default, metadata={"spec": spec})


Numbers = tuple[float, ...]
Names = tuple[str, ...]


# fmt: off
@dataclass(frozen=True)
class KernelSettings:
    length_scale: float | None = _setting(
        "float", None, "Length scale l of the field (m). Learned unless given.",
        bounds=(1e-3, 1e3))
    signal_std: float | None = _setting(
        "float", None, "Standard deviation of the field (uT). Learned unless given.",
        bounds=(1e-6, MAX_FIELD))
    noise_std: float | None = _setting(
        "float", None, "Standard deviation of one reading's noise (uT). Learned unless given.",
        bounds=(1e-9, MAX_FIELD))


@dataclass(frozen=True)
class VarianceSettings:
    scale: float | None = _setting(
        "float", None, "Factor on the posterior variance. The three variance settings are "
        "validated on held-out stretches of the path, unless one of them is given, or all three "
        "kernel settings; then this is 1 unless given.", bounds=(1.0, 1e6))
    floor_std: float | None = _setting(
        "float", None, "Error that more readings do not average away (uT); its square is added "
        "to the variance. Validated like variance.scale, else 0.", bounds=(0.0, MAX_FIELD))
    shift_std: float | None = _setting(
        "float", None, "Position error that a whole pass shares (m); times the field's gradient, "
        "it is added like variance.floor_std. Validated like variance.scale, else 0.",
        bounds=(0.0, 1e6))


@dataclass(frozen=True)
class IterationSettings:
    max_rounds: int = _setting(
        "int", 30, "Most rounds of Algorithm 1.", bounds=(1, 1000))
    tolerance: float = _setting(
        "float", 0.005, "Algorithm 1 stops when the gradients' RMS change is below this share "
        "of signal_std / length_scale.", bounds=(0.0, 1.0))


@dataclass(frozen=True)
class PoseSettings:
    source: str | None = _setting(
        "str", None, "Where poses come from. Unless given: topic if pose.topic is set, else tf; "
        "offline, the only source that the input has.", choices=("tf", "topic"))
    topic: str | None = _setting(
        "str", None, "Odometry, PoseStamped, PoseWithCovarianceStamped or TransformStamped topic.")
    covariance_topic: str | None = _setting(
        "str", None, "With tf poses: an Odometry or PoseWithCovarianceStamped topic whose "
        "covariance is used.")
    body_frame: str | None = _setting(
        "str", None, "Frame of the body that the pose topic tracks, for its static transform to "
        "the array. Unless given, the message's child_frame_id, else the array itself.")
    file: str | None = _setting(
        "str", None, "Offline: a CSV or TUM trajectory, used in place of the poses in CSV "
        "readings.")
    position_std: Numbers | None = _setting(
        "floats", None, "Position error along the map's axes (m); overrides the messages. Unless "
        "given, the message's covariance if usable, else 0.01.", length=3, bounds=(0.0, 100.0))
    orientation_std: Numbers | None = _setting(
        "floats", None, "Orientation error about the map's axes (rad); overrides the messages. "
        "Unless given, the message's covariance if usable, else 0.", length=3, bounds=(0.0, 3.2))
    errors: str = _setting(
        "str", "auto", "How pose errors behave: independent (motion capture, a localiser) or drift "
        "(odometry). auto is drift if a drift rate is given or the covariance keeps growing.",
        choices=("auto", "independent", "drift"))
    position_drift: float | None = _setting(
        "float", None, "Horizontal position error gained over one metre of travel (m per root "
        "metre). Unless given, from the growth of the covariance, else 0.02.", bounds=(0.0, 1.0))
    heading_drift: float | None = _setting(
        "float", None, "Heading error gained over one metre of travel (rad per root metre). "
        "Unless given, from the growth of the covariance, else 0.005.", bounds=(0.0, 1.0))
    max_gap: float = _setting(
        "float", 1.0, "Poses further apart than this (s) are a tracking gap: frames inside it "
        "are dropped.", bounds=(1e-3, 3600.0))
    max_wait: float = _setting(
        "float", 5.0, "How long a frame waits for its pose (s).", bounds=(0.0, 600.0))


@dataclass(frozen=True)
class ArraySettings:
    offsets: Numbers | None = _setting(
        "floats", None, "x0, y0, z0, x1, ... of the sensors in the array's frame (m). Unless "
        "given, from the message or static tf; one sensor sits at the origin.",
        multiple_of=3, bounds=(-100.0, 100.0))
    rotations: Numbers | None = _setting(
        "floats", None, "qx0, qy0, qz0, qw0, qx1, ...: how each sensor is mounted in the array's "
        "frame. Unless given, from static tf, else not turned.", multiple_of=4, bounds=(-1.0, 1.0))
    frame: str | None = _setting(
        "str", None, "The array's tf frame. Unless given, from the messages and static tf.")
    sensor_frames: Names | None = _setting(
        "strs", None, "For one MagneticField topic that carries all sensors: their frame_ids, in "
        "order. Unless given, those seen, in natural order.")
    position: Numbers | None = _setting(
        "floats", None, "The array's origin in the tracked body's frame (m). Unless given, from "
        "static tf, else zero.", length=3, bounds=(-100.0, 100.0))
    orientation: Numbers | None = _setting(
        "floats", None, "The array's rotation in the tracked body's frame (x, y, z, w). Unless "
        "given, from static tf, else not turned.", length=4, bounds=(-1.0, 1.0))


@dataclass(frozen=True)
class KeyframeSettings:
    distance: float = _setting(
        "float", 0.05, "Travel of the fastest-moving sensor between the frames used (m). 0 uses "
        "every frame.", bounds=(0.0, 100.0))
    max_per_place: int = _setting(
        "int", 24, "Most keyframes in one cube of four times keyframe.distance, which keeps "
        "memory level on mapped floor. 0 sets no limit.", bounds=(0, 1_000_000))


@dataclass(frozen=True)
class InputSettings:
    topic: str | None = _setting(
        "str", None, "PointCloud2, MagneticField or Float32/64MultiArray topic of the readings. "
        "Unless given, mag_array; offline, the only fitting topic.")
    topics: Names | None = _setting(
        "strs", None, "One MagneticField topic a sensor, in order, in place of input.topic.")
    field: str | None = _setting(
        "str", None, "Dotted path to the MagneticField inside a driver's own message.")
    unit: str | float | None = _setting(
        "unit", None, "Unit of the readings. Unless given, T for messages and uT for CSV.",
        bounds=(1e-12, 1e12))
    time_offset: float = _setting(
        "float", 0.0, "Added to the readings' stamps to put them on the poses' clock (s).",
        bounds=(-1e10, 1e10))
    group_tolerance: float | None = _setting(
        "float", None, "MagneticField stamps this close (s) make one frame. Unless given, from "
        "the sensors' rate.", bounds=(0.0, 10.0))
    queue_size: int = _setting(
        "int", 5000, "Most frames that wait for a pose.", bounds=(1, 1_000_000))
    saturation: float | None = _setting(
        "float", None, "A reading with an axis at or past this (uT, before calibration) is "
        "dropped. Unless given, clipping is detected from the data.", bounds=(1e-3, MAX_FIELD))
    reject_outliers: bool = _setting(
        "bool", True, "Drop spikes, stuck or clipped sensors and pose glitches.")

    def microtesla_per_unit(self, default: str) -> float:
        """The factor from input numbers to microtesla; `default` is the unit unless given."""
        unit = default if self.unit is None else self.unit
        return MICROTESLA_PER_UNIT[unit] if isinstance(unit, str) else unit


@dataclass(frozen=True)
class CsvSettings:
    columns: Names | None = _setting(
        "strs", None, "Columns with other names, as ours=theirs: [x=pos_x, bx0=MagX].")
    decimal: str | None = _setting(
        "str", None, "The decimal mark. Detected unless given.", choices=("point", "comma"))
    encoding: str | None = _setting(
        "str", None, "Text encoding, such as cp1252. Detected unless given.")
    time_unit: str | None = _setting(
        "str", None, "Unit of numeric times. Detected unless given.",
        choices=("s", "ms", "us", "ns"))


@dataclass(frozen=True)
class CalibrationSettings:
    field_strength: float | None = _setting(
        "float", None, "For magmap calibrate: the local field strength (uT). Unless given, the "
        "sensors' common scale is kept.", bounds=(1e-3, MAX_FIELD))
    estimate_offsets: bool = _setting(
        "bool", True, "With refine_poses: estimate each sensor's leftover offset too.")


@dataclass(frozen=True)
class GridSettings:
    resolution: float = _setting(
        "float", 0.05, "Cell size of grids and pictures (m).", bounds=(1e-3, 100.0))
    height: float | None = _setting(
        "float", None, "Height of the slice in the map frame (m). Unless given, the height at "
        "which most readings were taken.", bounds=(-MAX_COORDINATE, MAX_COORDINATE))
    range: Numbers | None = _setting(
        "floats", None, "Field at the two ends of the colour scale (uT). Automatic unless given.",
        length=2, bounds=(-MAX_FIELD, MAX_FIELD))
    max_cells: int = _setting(
        "int", 1_000_000, "A larger grid gets coarser cells.", bounds=(100, MAX_GRID_CELLS))
    period: float = _setting(
        "float", 0.5, "Node: least time between map updates (s).", bounds=(0.05, 3600.0))


@dataclass(frozen=True)
class StorageSettings:
    directory: str | None = _setting(
        "str", None, "Node: the folder that the map is saved in. Unless given, a new folder "
        "under the ROS home.")
    load: str | None = _setting(
        "str", None, "Node: a saved map to continue from.")
    serve_only: bool = _setting(
        "bool", False, "Node: only publish the map of storage.load.")
    autosave_period: float = _setting(
        "float", 60.0, "Node: time between automatic saves (s). 0 turns them off.",
        bounds=(0.0, 86_400.0))
    overwrite: bool = _setting(
        "bool", False, "Node: replace a map in storage.directory that it did not load.")


@dataclass(frozen=True)
class Settings:
    """All settings. `Settings().updated({"kernel.length_scale": 0.5})` checks what it is given."""

    method: str = _setting(
        "str", "array_nigp", "array_nigp shares one pose error over a frame, nigp gives each "
        "reading its own, and gp ignores pose errors.", choices=("array_nigp", "nigp", "gp"))
    refine_poses: bool = _setting(
        "bool", True, "Estimate the pose errors too; only array_nigp can. false is the paper's "
        "algorithm.")
    solver: str = _setting(
        "str", "auto", "exact is cubic in the readings, sparse is linear, and auto picks by size.",
        choices=("auto", "exact", "sparse"))
    map_frame: str | None = _setting(
        "str", None, "Frame of the map. Unless given, map; with a pose topic, its frame; "
        "offline, the tf root if there is no map.")
    calibration_file: str | None = _setting(
        "str", None, "Each sensor's bias and distortion, from magmap calibrate.")
    # fmt: on
    kernel: KernelSettings = KernelSettings()
    variance: VarianceSettings = VarianceSettings()
    iteration: IterationSettings = IterationSettings()
    pose: PoseSettings = PoseSettings()
    array: ArraySettings = ArraySettings()
    keyframe: KeyframeSettings = KeyframeSettings()
    input: InputSettings = InputSettings()
    csv: CsvSettings = CsvSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    grid: GridSettings = GridSettings()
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
        names: Names = ("method", "refine_poses", "solver", "kernel", "variance", "iteration")
        names += ("pose.errors", "pose.position_drift", "pose.heading_drift")
        names += ("calibration.estimate_offsets", "input.reject_outliers")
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
