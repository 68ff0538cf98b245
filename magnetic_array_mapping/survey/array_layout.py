"""Where the sensors sit in the array: from the settings, else the messages, else tf."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..common.tally import Tally
from ..errors import MappingError
from ..poses.batch import Poses
from ..poses.transforms import TransformSource, lineage
from ..settings import ArraySettings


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


class LayoutFinder:
    """Keeps the layout, and waits a while for the static transforms that it needs."""

    def __init__(self, settings: ArraySettings, transforms: TransformSource, tally: Tally) -> None:
        self._settings = settings
        self._transforms = transforms
        self._tally = tally
        self._known: tuple[SensorDescription, ArrayLayout] | None = None
        self._waits = True

    def stop_waiting(self) -> None:
        """Do without the missing transforms from now on, until they come."""
        self._waits = False

    def find(self, sensors: SensorDescription) -> ArrayLayout:
        if self._known:
            known, layout = self._known
            is_same = known.frames == sensors.frames and known.offsets is sensors.offsets
            if is_same and not layout.unplaced:
                return layout
        self._known = sensors, _find_layout(sensors, self._settings, self._transforms)
        return self._known[1]

    def lack(self, layout: ArrayLayout, missing_mount: str | None) -> str | None:
        """What must still come before `layout` is used, in words."""
        unplaced = ", ".join(layout.unplaced[:3]) + (", ..." if len(layout.unplaced) > 3 else "")
        is_unknown = np.isnan(layout.offsets).any(axis=1)
        if is_unknown.all():
            static = f", or publish static transforms to {unplaced}" if unplaced else ""
            return f"the places of the {len(layout.offsets)} sensors (set array.offsets{static})"
        if self._waits and (missing_mount or unplaced):
            return missing_mount or f"static transforms to {unplaced}"
        if missing_mount:
            self._tally.warn(
                f"tf lacks {missing_mount}, so the array is taken to sit at the body's origin. "
                "Publish that transform, or set array.position."
            )
        if unplaced and is_unknown.any():
            self._tally.warn(
                f"tf has no place for {unplaced}, so the readings from there are dropped.",
                "unplaced",
            )
        return None


def _find_layout(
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
