"""From a table's poses, which are the tracked body's, to those of the array in the map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import MappingError
from ...poses.batch import Poses
from ...poses.frames import Frames
from ...poses.mount import mount_of
from ...poses.up_axis import NOT_TURNED, TO_Z_UP
from ...settings import ArraySettings, Settings


def mounted(frames: Frames, settings: Settings) -> Frames:
    array, up_axis = settings.array, settings.pose.up_axis
    if up_axis == "z" and not (array.position or array.orientation):
        return frames
    body = replace(Poses.identity(len(frames)), positions=frames.positions)
    if frames.quaternions is not None:
        body = replace(body, quaternions=frames.quaternions)
    elif not array.orientation:  # with no body to sit on, the array has the table's own axes
        settings = replace(settings, array=replace(array, orientation=NOT_TURNED))
    up = (0.0, 0.0, 0.0, *TO_Z_UP[up_axis])
    body = Poses.repeated(up, len(frames)) @ body
    mount = mount_of(settings, None, len(frames))
    poses = body if mount is None else body @ mount
    is_turned = frames.quaternions is not None or array.orientation or up_axis != "z"
    return replace(
        frames,
        positions=poses.positions,
        quaternions=poses.quaternions if is_turned else None,
        lever_arms=poses.positions - body.positions,
        jumps=tuple(jump.seen_from(Poses.repeated(up, 1)) for jump in frames.jumps),
    )


def per_sensor(
    array: ArraySettings, name: str, width: int, count: int, path: Path
) -> Floats | None:
    values = getattr(array, name)
    if values is not None and len(values) != width * count:
        raise MappingError(
            f"Setting array.{name} describes {len(values) // width} sensors, but {path} has "
            f"{count}. Give {width * count} numbers."
        )
    return None if values is None else np.reshape(values, (count, width))
