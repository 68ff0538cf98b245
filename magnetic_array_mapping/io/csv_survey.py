"""A CSV survey, one row a frame, streamed as Frames; docs/csv.md describes the format."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import MappingError
from ..settings import Settings
from ..survey.frames import Frames
from ..survey.tally import Tally
from .tables.columns import POSE_NAMES, READING_NAMES, TIME_NAMES, open_columns
from .tables.poses import PoseColumns
from .tables.times import seconds_per_unit


def read_csv_survey(
    path: Path, settings: Settings, tally: Tally, need_poses: bool = True
) -> Iterator[Frames]:
    """Without `need_poses`, every frame is at the origin, and no header is needed."""
    wanted = f"{TIME_NAMES}|{READING_NAMES}|{POSE_NAMES}"
    with open_columns(path, settings.csv, wanted) as columns:
        names, are_vectors = columns.readings()
        count = len(names) // (3 if are_vectors else 1)
        if count > 1 and settings.array.offsets is None:
            raise MappingError(f"{path} has {count} sensors. Set array.offsets.")
        offsets = np.reshape(settings.array.offsets or (0.0, 0.0, 0.0), (-1, 3))
        pose = PoseColumns(columns, "the position")
        time = ["t"] if "t" in columns.indices else []
        seconds = seconds_per_unit(columns, settings.csv.time_unit, tally) if time else 1.0
        factor = settings.input.microtesla_per_unit("uT")
        indices = [columns.indices[name] for name in pose.names + names + time]
        for index, chunk in enumerate(columns.table.chunks(indices, tally)):
            positions, quaternions, usable = pose.poses(chunk.values)
            tally.drop("rows", "no_pose", int(np.sum(~usable)))
            values = chunk.values[usable]
            readings = values[:, len(pose.names) :][:, : len(names)] * factor
            yield Frames(
                positions=positions[usable],
                quaternions=quaternions[usable] if pose.has_rotations else None,
                readings=readings.reshape(-1, count, 3) if are_vectors else readings,
                offsets=offsets,
                times=values[:, -1] * seconds if time else None,
                microtesla_per_unit=factor,
                starts_recording=index == 0,
            )
