"""Settings that say where readings and poses come from."""

from __future__ import annotations

from dataclasses import dataclass

from ..limits import MAX_FIELD
from .spec import MICROTESLA_PER_UNIT, Names, Numbers, setting

METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}


# fmt: off
@dataclass(frozen=True)
class PoseSettings:
    source: str | None = setting(
        "str", None, "Where poses come from. Unless given: topic if pose.topic is set, else tf; "
        "offline, the only source that the input has.", choices=("tf", "topic"))
    topic: str | None = setting(
        "str", None, "Odometry, PoseStamped, PoseWithCovarianceStamped or TransformStamped topic. "
        "In a table with several poses, the topic or rigid body to read.")
    covariance_topic: str | None = setting(
        "str", None, "With tf poses: an Odometry or PoseWithCovarianceStamped topic whose "
        "covariance is used.")
    body_frame: str | None = setting(
        "str", None, "Frame of the body that the pose topic tracks, for its static transform to "
        "the array. Unless given, the message's child_frame_id, else the array itself.")
    file: str | None = setting(
        "str", None, "Offline: a CSV or TUM trajectory, used in place of the poses in CSV "
        "readings.")
    columns: Names | None = setting(
        "strs", None, "Columns of pose.file with other names, as ours=theirs: [t=stamp, x=2]. "
        "Unless given, the entries of csv.columns that fit that file.", kw_only=True)
    time_unit: str | None = setting(
        "str", None, "Unit of the times in pose.file. Unless given, what the file shows, else "
        "csv.time_unit.", choices=("s", "ms", "us", "ns"), kw_only=True)
    unit: str | None = setting(
        "str", None, "Unit of the poses' positions. Unless given, the file's own statement, "
        "else m.", choices=tuple(METRES_PER_UNIT), kw_only=True)
    up_axis: str = setting(
        "str", "z", "The axis of the poses' frame that points up. The map is always z-up.",
        choices=("z", "y", "-z"), kw_only=True)
    position_std: Numbers | None = setting(
        "floats", None, "Position error along the map's axes (m); overrides the messages. Unless "
        "given, the message's covariance if usable, else 0.01.", length=3, bounds=(0.0, 100.0))
    orientation_std: Numbers | None = setting(
        "floats", None, "Orientation error about the map's axes (rad); overrides the messages. "
        "Unless given, the message's covariance if usable, else 0.", length=3, bounds=(0.0, 3.2))
    errors: str = setting(
        "str", "auto", "How pose errors behave: independent (motion capture) or drift (odometry). "
        "auto is drift if a drift rate is given or the covariance keeps growing; otherwise it "
        "learns whether they last for a while, as a localiser's do.",
        choices=("auto", "independent", "drift"))
    position_drift: float | None = setting(
        "float", None, "Horizontal position error gained over one metre of travel (m per root "
        "metre). Unless given, from the growth of the covariance, else 0.02.", bounds=(0.0, 1.0))
    heading_drift: float | None = setting(
        "float", None, "Heading error gained over one metre of travel (rad per root metre). "
        "Unless given, from the growth of the covariance, else 0.005; the localizer takes 0.01.",
        bounds=(0.0, 1.0))
    max_gap: float = setting(
        "float", 1.0, "Poses further apart than this (s) are a tracking gap: frames inside it "
        "are dropped.", bounds=(1e-3, 3600.0))
    max_wait: float = setting(
        "float", 5.0, "How long a frame waits for its pose (s).", bounds=(0.0, 600.0))

    @property
    def metres_per_unit(self) -> float:
        return METRES_PER_UNIT[self.unit or "m"]


@dataclass(frozen=True)
class ArraySettings:
    offsets: Numbers | None = setting(
        "floats", None, "x0, y0, z0, x1, ... of the sensors in the array's frame (m). Unless "
        "given, from the message or static tf; one sensor sits at the origin.",
        multiple_of=3, bounds=(-100.0, 100.0))
    rotations: Numbers | None = setting(
        "floats", None, "qx0, qy0, qz0, qw0, qx1, ...: how each sensor is mounted in the array's "
        "frame. Unless given, from static tf, else not turned.", multiple_of=4, bounds=(-1.0, 1.0))
    frame: str | None = setting(
        "str", None, "The array's tf frame. Unless given, from the messages and static tf.")
    sensor_frames: Names | None = setting(
        "strs", None, "For one MagneticField topic that carries all sensors: their frame_ids, in "
        "order. Unless given, those seen, in natural order.")
    position: Numbers | None = setting(
        "floats", None, "The array's origin in the tracked body's frame (m). Unless given, from "
        "static tf, else zero.", length=3, bounds=(-100.0, 100.0))
    orientation: Numbers | None = setting(
        "floats", None, "The array's rotation in the tracked body's frame (x, y, z, w). Unless "
        "given, from static tf, else not turned.", length=4, bounds=(-1.0, 1.0))


@dataclass(frozen=True)
class InputSettings:
    topic: str | None = setting(
        "str", None, "PointCloud2, MagneticField, Vector3Stamped or Float32/64MultiArray topic of "
        "the readings. Unless given, mag_array; offline, the only fitting topic.")
    topics: Names | None = setting(
        "strs", None, "One MagneticField topic a sensor, in order, in place of input.topic.")
    field: str | None = setting(
        "str", None, "Dotted path to the MagneticField inside a driver's own message.")
    unit: str | float | None = setting(
        "unit", None, "Unit of the readings. Unless given, T for messages and uT for CSV.",
        bounds=(1e-12, 1e12))
    time_offset: float = setting(
        "float", 0.0, "Added to the readings' stamps to put them on the poses' clock (s).",
        bounds=(-1e10, 1e10))
    group_tolerance: float | None = setting(
        "float", None, "MagneticField stamps this close (s) make one frame. Unless given, from "
        "the sensors' rate.", bounds=(0.0, 10.0))
    queue_size: int = setting(
        "int", 5000, "Most frames that wait for a pose.", bounds=(1, 1_000_000))
    saturation: float | None = setting(
        "float", None, "A reading with an axis at or past this (uT, before calibration) is "
        "dropped. Unless given, clipping is detected from the data.", bounds=(1e-3, MAX_FIELD))
    reject_outliers: bool = setting(
        "bool", True, "Drop spikes, stuck or clipped sensors and pose glitches.")

    def microtesla_per_unit(self, default: str) -> float:
        """The factor from input numbers to microtesla; `default` is the unit unless given."""
        unit = default if self.unit is None else self.unit
        return MICROTESLA_PER_UNIT[unit] if isinstance(unit, str) else unit


@dataclass(frozen=True)
class CsvSettings:
    columns: Names | None = setting(
        "strs", None, "The survey's columns with other names, as ours=theirs: [x=pos_x, bx=Hx].")
    decimal: str | None = setting(
        "str", None, "The decimal mark. Detected unless given.", choices=("point", "comma"))
    encoding: str | None = setting(
        "str", None, "Text encoding, such as cp1252. Detected unless given.")
    time_unit: str | None = setting(
        "str", None, "Unit of numeric times. Detected unless given.",
        choices=("s", "ms", "us", "ns"))
