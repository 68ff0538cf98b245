"""A CSV survey, one row a frame, streamed as Frames; docs/csv.md describes the format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import Status
from ...poses.frames import Frames
from ...poses.jumps import JumpSplitter, find_jumps
from ...poses.retiming import Retimer
from ...settings import Settings
from .columns import Columns, open_columns
from .headings import POSE_NAMES, READING_NAMES, TIME_NAMES
from .mounting import mounted, per_sensor
from .naming import Request
from .pose_file import PoseFile, stamps_of
from .poses import PoseColumns, warn_of_unread_orientation
from .readings import ReadingColumns, assume_bare_vectors, assume_named_axes
from .times import TimeColumn

_LONGEST_LAG = 5.0  # seconds; a larger offset bridges two clocks, and one table has only one
_NO_POSE = {
    Status.TOO_OLD: "before_first_pose",
    Status.PENDING: "after_last_pose",
    Status.GAP: "tracking_gap",
    Status.JUMP: "pose_jump",
}


def read_csv_survey(
    path: Path, settings: Settings, tally: Tally, need_poses: bool = True
) -> Iterator[Frames]:
    """Without `need_poses` only the readings are read, and they need no header."""
    has_own_poses = need_poses and settings.pose.file is None
    wanted = READING_NAMES + f"|{TIME_NAMES}" * need_poses + f"|{POSE_NAMES}" * has_own_poses
    with open_columns(path, settings.csv, Request.of(settings, wanted)) as columns:
        if not has_own_poses:
            assume_named_axes(columns, any_name=not need_poses)
        if not need_poses:
            assume_bare_vectors(columns)
        readings = ReadingColumns(columns, settings.input, tally)
        offsets = per_sensor(settings.array, "offsets", 3, readings.count, path)
        mountings = per_sensor(settings.array, "rotations", 4, readings.count, path)
        if not need_poses:
            batches = _without_poses(columns, readings, tally)
        elif readings.count > 1 and offsets is None:
            raise MappingError(
                f"{path} has {readings.count} sensors, and nothing says where they sit. Set "
                f"array.offsets to their {3 * readings.count} coordinates, [x0, y0, z0, x1, ...]."
            )
        elif has_own_poses and not _has_rows_apart(columns, readings):
            batches = _with_own_poses(columns, readings, settings, tally)
            batches = _retimed(batches, settings.input.time_offset)
        else:
            batches = _with_pose_file(columns, readings, settings, tally)
        is_first = True
        for frames in filter(len, batches):
            yield replace(
                mounted(frames, settings),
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


def _has_rows_apart(columns: Columns, readings: ReadingColumns) -> bool:
    """Whether readings and poses have rows of their own, as where each row is one message."""
    if not {"t", "x"} <= columns.indices.keys() or not columns.table.path.is_file():
        return False
    rows = list(zip(columns.filled("x"), columns.filled(readings.names[0]), strict=False))
    is_path = "/" in columns.heading("x")  # then even a few rows apart are no fault
    alone = rows.count((False, True))
    return (is_path and rows.count((True, True)) < len(rows)) or (
        rows.count((True, False)) > 0 and alone > rows.count((True, True))
    )


def _without_poses(columns: Columns, readings: ReadingColumns, tally: Tally) -> Iterator[Frames]:
    for chunk in columns.chunks(readings.names, tally):
        yield _frames(readings, chunk.values, np.zeros((len(chunk.values), 3)))


def _with_own_poses(
    columns: Columns, readings: ReadingColumns, settings: Settings, tally: Tally
) -> Iterator[Frames]:
    pose = PoseColumns(columns, "the position, and pose.file is not set", settings, tally)
    has_times = "t" in columns.indices and any(columns.filled("t"))
    time = TimeColumn(columns, settings.csv.time_unit, tally) if has_times else None
    latest = np.nan
    for chunk in columns.chunks(pose.names + readings.names + (time.names if time else []), tally):
        positions, quaternions, usable = pose.poses(chunk.values)
        tally.drop("rows", "invalid_pose", int(np.sum(~usable)))
        times = _filled(time.seconds(chunk.values), latest) if time else None
        if times is not None:
            latest = times[-1]
            samples = np.hstack([positions, quaternions])[usable]
            _warn_of_jump(columns.table.path, times[usable], samples, tally)
        yield _frames(
            readings,
            chunk.values[usable, len(pose.names) :],
            positions[usable],
            quaternions[usable] if pose.has_rotations else None,
            None if times is None else times[usable],
        )


def _retimed(batches: Iterator[Frames], offset: float) -> Iterator[Frames]:
    """Each row's reading, with the pose that the table gives for `offset` seconds later."""
    retime = Retimer(offset)
    for frames in batches:
        if frames.times is None or not 0 < abs(offset) <= _LONGEST_LAG:
            yield frames
        else:
            yield replace(retime(frames), times=frames.times + offset)


def _warn_of_jump(path: Path, times: Floats, samples: Floats, tally: Tally) -> None:
    """Each row stands by its own pose, as such a table may be several runs joined."""
    if np.isfinite(times).all() and (np.diff(times) >= 0).all():
        jump = next(find_jumps(stamps_of(times), samples, str(path)), None)
        if jump is not None:
            tally.warn(
                f"{path}: the position jumps by {jump.size:.2f} m at {jump.stop / 1e9:.2f} s. If "
                "the poses before that are wrong, as with a lost localiser, remove those rows.",
                f"jump in {path}",
            )


def _with_pose_file(
    columns: Columns, readings: ReadingColumns, settings: Settings, tally: Tally
) -> Iterator[Frames]:
    columns.require(["t"], "the time at which to look in pose.file")
    path = columns.table.path
    trajectory = PoseFile(Path(settings.pose.file or path).expanduser(), settings, tally)
    if not trajectory.has_rotations:
        warn_of_unread_orientation(columns, tally)
    time, splitter = TimeColumn(columns, settings.csv.time_unit, None), JumpSplitter(tally)
    first, last, rows, posed = np.inf, -np.inf, 0, 0
    for chunk in columns.chunks(readings.names + time.names, tally):
        values = chunk.values
        if settings.pose.file is None:  # the other rows are the poses'
            values = values[np.isfinite(values[:, : len(readings.names)]).any(axis=1)]
        times = time.seconds(values) + settings.input.time_offset
        tally.drop("rows", "no_time", int(np.sum(~np.isfinite(times))))
        values, times = values[np.isfinite(times)], times[np.isfinite(times)]
        if not len(values):
            continue
        poses = trajectory.at(times)
        for status, reason in _NO_POSE.items():
            tally.drop("frames", reason, int(np.sum(poses.status == status)))
        found = np.flatnonzero(poses.status == Status.FOUND)
        first, last = min(first, times.min()), max(last, times.max())
        rows, posed = rows + len(times), posed + len(found)
        for run, jumps in splitter.runs(trajectory.snapped(times[found]), trajectory.jumps):
            own = found[run]
            quaternions = poses.quaternions[own] if trajectory.has_rotations else None
            frames = _frames(readings, values[own], poses.positions[own], quaternions, times[own])
            yield replace(frames, jumps=jumps)
    if posed < 0.9 * rows:
        message = (
            f"{rows - posed} of the {rows} rows of {path} have no pose. They run "
            f"from {first:.3f} to {last:.3f} s, and {trajectory.path} from "
            f"{trajectory.span[0]:.3f} to {trajectory.span[1]:.3f} s. Check input.time_offset, "
            "csv.time_unit, pose.time_unit and pose.max_gap."
        )
        if not posed:
            raise MappingError(
                f"{message} If both began together, set input.time_offset to "
                f"{trajectory.span[0] - first + settings.input.time_offset:.3f}."
            )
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
