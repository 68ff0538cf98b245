"""The pose columns of a table."""

from __future__ import annotations

import math
import re

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats
from ...common.tally import Tally
from ...limits import MAX_COORDINATE
from ...settings import PoseSettings, Settings
from .columns import Columns
from .headings import POSITION, QUATERNION, ROTATION_VECTOR, looks_like_orientation, plain_name

_DEGREES = re.compile(r"(?:gps|gnss|location|.*/)?(?:lat|lon|lng|long|latitude|longitude)(?:deg)?")


class PoseColumns:
    """x and y, and z and the orientation where the table has them."""

    def __init__(self, columns: Columns, purpose: str, settings: Settings, tally: Tally) -> None:
        _refuse_degrees(columns)
        columns.require(POSITION[:2], purpose)
        turns = [
            names for names in (QUATERNION, ROTATION_VECTOR) if set(names) & {*columns.indices}
        ]
        self._turn = turns[0] if turns else ()
        columns.require(self._turn, "the orientation")
        axes = [name for name in POSITION if name in columns.indices]
        self.names = [*axes, *self._turn]
        self.has_rotations = bool(turns)
        self._metres = _metres(columns, axes, settings.pose, tally)
        is_in_degrees = self._turn == ROTATION_VECTOR and columns.unit("rx") == "deg"
        self._radians = math.radians(1) if is_in_degrees else 1.0
        if not turns:
            warn_of_unread_orientation(columns, tally)
        if not settings.array.position:
            _name_static_mount(columns, tally)

    def poses(self, values: Floats) -> tuple[Floats, Floats, Bools]:
        """Positions, unit quaternions and which rows are usable, from values in `names`' order."""
        axes = len(self._metres)
        positions = np.zeros((len(values), 3))
        positions[:, :axes] = values[:, :axes] * self._metres
        usable = np.asarray((np.abs(positions) < MAX_COORDINATE).all(axis=1))
        quaternions = np.tile([0.0, 0.0, 0.0, 1.0], (len(values), 1))
        given = values[:, axes : len(self.names)]
        if self._turn == QUATERNION:
            lengths = np.linalg.norm(np.clip(given, -2, 2), axis=1)
            usable &= np.abs(lengths - 1) < 0.1  # a tracker that has lost the body writes zeros
            quaternions[usable] = given[usable] / lengths[usable, None]
        elif self._turn:
            usable &= (np.abs(given) < MAX_COORDINATE).all(axis=1)
            vectors = np.where(usable[:, None], given, 0.0) * self._radians
            quaternions = Rotation.from_rotvec(vectors).as_quat()
        return positions, quaternions, usable


def warn_of_unread_orientation(columns: Columns, tally: Tally) -> None:
    """For an input that gives the array no orientation."""
    path, used = columns.table.path, set(columns.indices.values())
    names = [
        heading
        for index, heading in enumerate(columns.table.header or ())
        if index not in used and looks_like_orientation(heading)
    ]
    if names:
        tally.warn(
            f"{path}: column {', '.join(names[:4])} is not read, so the array is taken never to "
            "turn. Give the orientation beside the position, as a quaternion in the columns qx, "
            "qy, qz, qw."
        )


def _metres(columns: Columns, axes: list[str], settings: PoseSettings, tally: Tally) -> list[float]:
    if settings.unit is None:
        units = {columns.unit(name) for name in axes}
        if None in units and (stated := units - {None, "m"}):
            tally.warn(
                f"{columns.table.path} gives one axis in {stated.pop()} and another no unit, which "
                "is read as m. If all share a unit, set pose.unit."
            )
        return [columns.metres_per_unit(name) for name in axes]
    if others := {columns.unit(name) or settings.unit for name in axes} - {settings.unit}:
        tally.warn(
            f"{columns.table.path} gives its positions in {min(others)}, but pose.unit has them "
            f"read as {settings.unit}."
        )
    return [settings.metres_per_unit] * len(axes)


def _refuse_degrees(columns: Columns) -> None:
    headings = columns.table.header or []
    if {"x", "y"} <= columns.indices.keys():
        headings = [columns.heading("x"), columns.heading("y")]
    degrees = [heading for heading in headings if _DEGREES.fullmatch(plain_name(heading))]
    if len(degrees) >= 2:
        raise columns.error(
            f"gives the position as {degrees[0]} and {degrees[1]}, which are in degrees",
            "Convert them to metres east and north, such as UTM, in columns named x and y.",
        )


def _name_static_mount(columns: Columns, tally: Tally) -> None:
    links = {
        match[1]
        for heading in columns.table.header or ()
        if (match := re.search(r"tf_static/(.*mag.*)/translation/x", heading))
    }
    if links:
        tally.warn(
            f"{columns.table.path} holds the static transform {min(links)}, which is not used. "
            "If it mounts the sensor, copy it into array.position and array.orientation."
        )
