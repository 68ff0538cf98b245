"""The pose columns of a table."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats
from ...limits import MAX_COORDINATE
from .columns import POSITION, QUATERNION, Columns


class PoseColumns:
    """x and y, and z and the quaternion where the table has them."""

    def __init__(self, columns: Columns, purpose: str) -> None:
        columns.require(POSITION[:2], purpose)
        self.has_rotations = any(name in columns.indices for name in QUATERNION)
        if self.has_rotations:
            columns.require(QUATERNION, "the orientation")
        axes = [name for name in POSITION if name in columns.indices]
        self.names = axes + list(QUATERNION if self.has_rotations else ())
        self._metres = [columns.metres_per_unit(name) for name in axes]

    def poses(self, values: Floats) -> tuple[Floats, Floats, Bools]:
        """Positions, unit quaternions and which rows are usable, from values in `names`' order."""
        axes = len(self._metres)
        positions = np.zeros((len(values), 3))
        positions[:, :axes] = values[:, :axes] * self._metres
        usable = np.asarray((np.abs(positions) < MAX_COORDINATE).all(axis=1))
        quaternions = np.tile([0.0, 0.0, 0.0, 1.0], (len(values), 1))
        if self.has_rotations:
            given = values[:, axes : axes + 4]
            lengths = np.linalg.norm(np.clip(given, -2, 2), axis=1)
            usable &= np.abs(lengths - 1) < 0.1  # a tracker that has lost the body writes zeros
            quaternions[usable] = given[usable] / lengths[usable, None]
        return positions, quaternions, usable
