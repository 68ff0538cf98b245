"""A CSV survey, one row a frame, streamed as Frames; docs/csv.md describes the format."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import Poses, Status
from ...poses.frames import Frames
from ...settings import ArraySettings, Settings
from .columns import POSE_NAMES, READING_NAMES, TIME_NAMES, Columns, open_columns
from .pose_file import PoseFile
from .poses import PoseColumns
from .readings import ReadingColumns, assume_bare_vectors
from .times import seconds_per_unit

_NO_POSE = {
    Status.TOO_OLD: "before_first_pose",
    Status.PENDING: "after_last_pose",
    Status.GAP: "tracking_gap",
}


def read_csv_survey(
    path: Path, settings: Settings, tally: Tally, need_poses: bool = True
) -> Iterator[Frames]:
    """Without `need_poses` only the readings are read, and they need no header."""
    has_own_poses = need_poses and settings.pose.file is None
    wanted = f"{TIME_NAMES}|{READING_NAMES}" + f"|{POSE_NAMES}" * has_own_poses
    with open_columns(path, settings.csv, wanted if need_poses else READING_NAMES) as columns:
        if not need_poses:
            assume_bare_vectors(columns)
        readings = ReadingColumns(columns, settings.input, tally)
        if has_own_poses:
            batches = _with_own_poses(columns, readings, settings, tally)
        elif need_poses:
            batches = _with_pose_file(columns, readings, settings, tally)
        else:
            batches = _without_poses(columns, readings, tally)
        offsets = _per_sensor(settings.array, "offsets", 3, readings.count, path)
        mountings = _per_sensor(settings.array, "rotations", 4, readings.count, path)
        is_first = True
        for frames in filter(len, batches):
            yield replace(
                _mounted(frames, settings.array),
                offsets=frames.offsets if offsets is None else offsets,
                mountings=mountings,
                frame_id=(settings.map_frame or "map").lstrip("/"),
                starts_recording=is_first,
            )
            is_first = False
    if is_first:
        raise MappingError(
            f"{path} has no usable row. Each needs its readings"
            + ", a position and, if it has a quaternion, one of length 1." * has_own_poses
            + ("" if has_own_poses else ", in a full line.")
        )


def _without_poses(columns: Columns, readings: ReadingColumns, tally: Tally) -> Iterator[Frames]:
    for chunk in columns.chunks(readings.names, tally):
        yield _frames(readings, chunk.values, np.zeros((len(chunk.values), 3)))


def _with_own_poses(
    columns: Columns, readings: ReadingColumns, settings: Settings, tally: Tally
) -> Iterator[Frames]:
    if not {"x", "y"} & columns.indices.keys():
        columns.require(["x", "y"], "the position, and pose.file is not set")
    pose = PoseColumns(columns, "the position")
    _check_geometry(columns, readings, pose.has_rotations, settings.array, tally)
    time = ["t"] if "t" in columns.indices and columns.is_filled("t") else []
    seconds = seconds_per_unit(columns, settings.csv.time_unit, tally) if time else 1.0
    latest = np.nan
    for chunk in columns.chunks(pose.names + readings.names + time, tally):
        positions, quaternions, usable = pose.poses(chunk.values)
        tally.drop("rows", "invalid_pose", int(np.sum(~usable)))
        times = _filled(chunk.values[:, -1] * seconds, latest) if time else None
        latest = latest if times is None else times[-1]
        yield _frames(
            readings,
            chunk.values[usable, len(pose.names) :],
            positions[usable],
            quaternions[usable] if pose.has_rotations else None,
            None if times is None else times[usable],
        )


def _with_pose_file(
    columns: Columns, readings: ReadingColumns, settings: Settings, tally: Tally
) -> Iterator[Frames]:
    columns.require(["t"], "the time at which to look in pose.file")
    trajectory = PoseFile(Path(settings.pose.file or "").expanduser(), settings, tally)
    _check_geometry(columns, readings, trajectory.has_rotations, settings.array, tally)
    seconds = seconds_per_unit(columns, settings.csv.time_unit, None)
    first, last, rows, posed = np.inf, -np.inf, 0, 0
    for chunk in columns.chunks([*readings.names, "t"], tally):
        values = chunk.values[np.isfinite(chunk.values[:, -1])]
        tally.drop("rows", "no_time", len(chunk.values) - len(values))
        if not len(values):
            continue
        times = values[:, -1] * seconds + settings.input.time_offset
        poses = trajectory.at(times)
        for status, reason in _NO_POSE.items():
            tally.drop("frames", reason, int(np.sum(poses.status == status)))
        found = poses.status == Status.FOUND
        first, last = min(first, times.min()), max(last, times.max())
        rows, posed = rows + len(times), posed + int(found.sum())
        quaternions = poses.quaternions[found] if trajectory.has_rotations else None
        yield _frames(readings, values[found], poses.positions[found], quaternions, times[found])
    if posed < 0.9 * rows:
        message = (
            f"{rows - posed} of the {rows} rows of {columns.table.path} have no pose. They run "
            f"from {first:.3f} to {last:.3f} s, and {trajectory.path} from "
            f"{trajectory.span[0]:.3f} to {trajectory.span[1]:.3f} s. Check input.time_offset, "
            "csv.time_unit and pose.max_gap."
        )
        if not posed:
            raise MappingError(message)
        tally.warn(message)


def _frames(
    readings: ReadingColumns,
    values: Floats,
    positions: Floats,
    quaternions: Floats | None = None,
    times: Floats | None = None,
) -> Frames:
    """`values` begin with the readings."""
    return Frames(
        positions=positions,
        readings=readings.microtesla(values[:, : len(readings.names)]),
        offsets=np.zeros((readings.count, 3)),
        quaternions=quaternions,
        times=times,
        microtesla_per_unit=readings.microtesla_per_unit,
    )


def _filled(times: Floats, latest: float) -> Floats:
    """A row has its own pose, so it is kept without a time, and takes its neighbour's."""
    times = np.concatenate([[latest], times])
    known = np.isfinite(times)
    return times[np.maximum.accumulate(np.where(known, np.arange(len(times)), known.argmax()))][1:]


def _mounted(frames: Frames, array: ArraySettings) -> Frames:
    """From the poses of the tracked body to those of the array."""
    if not (array.position or array.orientation):
        return frames
    body = replace(Poses.identity(len(frames)), positions=frames.positions)
    if frames.quaternions is not None:
        body = replace(body, quaternions=frames.quaternions)
    mount = (*(array.position or (0, 0, 0)), *(array.orientation or (0, 0, 0, 1)))
    poses = body @ Poses.repeated(mount, len(frames))
    arms = poses.positions - body.positions
    return replace(
        frames, positions=poses.positions, quaternions=poses.quaternions, lever_arms=arms
    )


def _per_sensor(
    array: ArraySettings, name: str, width: int, count: int, path: Path
) -> Floats | None:
    values = getattr(array, name)
    if values is not None and len(values) != width * count:
        raise MappingError(
            f"Setting array.{name} describes {len(values) // width} sensors, but {path} has "
            f"{count}. Give {width * count} numbers."
        )
    return None if values is None else np.reshape(values, (count, width))


def _check_geometry(
    columns: Columns, readings: ReadingColumns, is_turned: bool, array: ArraySettings, tally: Tally
) -> None:
    path = columns.table.path
    if readings.count > 1 and array.offsets is None:
        raise MappingError(
            f"{path} has {readings.count} sensors, and nothing says where they sit. Set "
            f"array.offsets to their {3 * readings.count} coordinates, [x0, y0, z0, x1, ...]."
        )
    if not is_turned and any((array.offsets or ()) + (array.position or ())):
        angles = r"yaw|heading|theta|psi|quat|orientation|rot"
        for name in filter(re.compile(angles, re.IGNORECASE).search, columns.table.header or ()):
            tally.warn(
                f"{path}: column {name} is not read, so the array is taken never to turn. "
                "Give the orientation as qx, qy, qz, qw.",
                key=f"angles {path}",
            )
