"""Where the array sits on the tracked body: from the settings, else from tf."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..settings import Settings
from .batch import Poses
from .transforms import TransformSource, lineage
from .up_axis import NOT_TURNED, USUAL_ORIENTATION

_NEGLIGIBLE = 0.005  # metres, and the sine of half a turn


def mount_of(settings: Settings, from_tf: Poses | None, count: int) -> Poses | None:
    """None if the array is the body."""
    position, orientation = settings.array.position, settings.array.orientation
    usual = USUAL_ORIENTATION[settings.pose.up_axis]
    if not position and not orientation and (from_tf is not None or usual == NOT_TURNED):
        return from_tf
    given = Poses.repeated((*(position or (0, 0, 0)), *(orientation or usual)), count)
    if from_tf is None or (position and orientation):
        return given
    if position:
        return replace(from_tf, positions=given.positions)
    return replace(from_tf, quaternions=given.quaternions)


def unused_mount(transforms: TransformSource, body: str, array_frame: str) -> str | None:
    """A warning, if tf holds a mount that cannot be used because one of its ends has no name."""
    if array_frame and not body:
        fixed = lineage(transforms, array_frame, static_only=True)
        parent = "base_link" if "base_link" in fixed else fixed[-1]
        if offset := _offset(transforms, parent, array_frame):
            return (
                f"tf mounts {array_frame} on {parent}, {offset}, but the poses do not name the "
                f"body that they track, so they are taken as those of {array_frame}. If they are "
                f"those of {parent}, set pose.body_frame to {parent}; if not, to {array_frame}."
            )
    if not array_frame:
        for frame in transforms.frames():
            parent = lineage(transforms, frame, static_only=True)[-1]
            if "mag" in frame.lower() and (offset := _offset(transforms, parent, frame)):
                return (
                    f"tf mounts {frame} on {parent}, {offset}, but the readings name no frame, so "
                    f"that mount is not used. If they are from there, set array.frame to {frame}."
                )
    return None


def _offset(transforms: TransformSource, parent: str, child: str) -> str | None:
    mount = transforms.latest(parent, child)
    if mount is None:
        return None
    if np.abs(mount.positions).max() > _NEGLIGIBLE:
        return "at ({:.3g}, {:.3g}, {:.3g}) m".format(*mount.positions[0])
    return "turned" if np.abs(mount.quaternions[0, :3]).max() > _NEGLIGIBLE else None
