"""Where the sensors sit in the array: from the settings, else the messages, else tf."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..errors import MappingError
from ..settings import ArraySettings
from .poses import Poses
from .transforms import TransformSource, lineage


@dataclass(frozen=True)
class SensorDescription:
    """What the messages say of their sensors."""

    frames: tuple[str | None, ...]
    """Each sensor's frame_id: empty if its messages name none, None if it has been silent."""
    offsets: Floats | None = None
    """(m, 3) in the one frame that all share; NaN where a sensor has not been seen."""


@dataclass(frozen=True)
class ArrayLayout:
    frame: str
    """Empty if nothing names it: the array is then the tracked body."""
    offsets: Floats
    """(m, 3); NaN for a sensor whose place is not known."""
    mountings: Floats | None
    unplaced: tuple[str, ...] = ()
    """Sensor frames that tf does not connect to the array, or not yet."""


def find_layout(
    sensors: SensorDescription, settings: ArraySettings, transforms: TransformSource
) -> ArrayLayout:
    count = len(sensors.frames)
    offsets = _given(settings.offsets, "offsets", 3, count)
    mountings = _given(settings.rotations, "rotations", 4, count)
    named = list(dict.fromkeys(frame for frame in sensors.frames if frame))
    heard = [frame for frame in sensors.frames if frame is not None]
    is_shared = len(named) <= 1 and (len(heard) > 1 or count == 1)
    frame = (settings.frame or "").lstrip("/")
    if not frame and named:
        frame = named[0] if is_shared else _common_parent(named, transforms)

    places = {name: transforms.latest(frame, name) for name in named}
    found = [places.get(name or "") for name in sensors.frames]
    poses = [pose or Poses.identity(1) for pose in found]
    positions = np.vstack([pose.positions for pose in poses])
    quaternions = np.vstack([pose.quaternions for pose in poses])
    if offsets is None:
        if sensors.offsets is not None:
            offsets = positions + Rotation.from_quat(quaternions).apply(sensors.offsets)
        else:
            offsets = positions
            if count > 1:
                offsets[[is_shared or pose is None for pose in found]] = np.nan
    if mountings is None and np.abs(quaternions[:, :3]).max() > 0:
        mountings = quaternions
    is_all_given = settings.offsets and settings.rotations and settings.frame
    unplaced = () if is_all_given else tuple(name for name in named if places[name] is None)
    return ArrayLayout(frame, offsets, mountings, unplaced)


def _given(values: tuple[float, ...] | None, name: str, width: int, count: int) -> Floats | None:
    if values is None:
        return None
    if len(values) != width * count:
        raise MappingError(
            f"Setting array.{name} describes {len(values) // width} sensors, but the messages "
            f"carry {count}. Correct it, or list a silent sensor in array.sensor_frames."
        )
    return np.array(values, float).reshape(count, width)


def _common_parent(frames: list[str], transforms: TransformSource) -> str:
    """The lowest frame above all the sensors that tf knows."""
    lines = [line for frame in frames if len(line := lineage(transforms, frame)) > 1]
    if len(lines) <= 1:
        return lines[0][1] if lines else ""
    return next((frame for frame in lines[0] if all(frame in line for line in lines)), "")
