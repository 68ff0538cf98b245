"""Matches: two stations that are thought to be at one place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from .planar import Planar, planar, unit


@dataclass(frozen=True)
class Matches(FrameTable):
    earlier: Ints
    later: Ints
    directions: Ints
    """1 if both passes go the same way, -1 if they are opposed, and 0 at a crossing."""
    offsets: Planar
    """Where the later station lies from the earlier one, in the earlier one's odometry axes."""
    turns: Floats
    """What turns the later one's odometry axes into the earlier one's."""
    roots: Floats
    """(k, 3, 3) that whiten an error in the offset and the turn; rows along, across and turn."""
    play: Floats
    """Metres that the passes may lie beside each other all along, which the field does not tell."""
    gaps: Floats
    """Metres between the passes that would explain all that their readings differ by."""
    evidence: Floats
    """The log of how much likelier the readings are at one place than at two."""

    def axes(self) -> Planar:
        """The line that the passes mostly follow, either way along it."""
        return unit(planar(self.roots[:, 0]))

    @classmethod
    def none(cls) -> Matches:
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        return cls(
            whole, whole, whole, np.zeros(0, complex), real, np.zeros((0, 3, 3)), real, real, real
        )


def roots_along(tangents: Planar, along: Floats, across: Floats, turn: Floats) -> Floats:
    """From standard deviations along the tangents, across them, and of the turn."""
    roots = np.zeros((len(tangents), 3, 3))
    roots[:, 0, 0], roots[:, 0, 1] = tangents.real / along, tangents.imag / along
    roots[:, 1, 0], roots[:, 1, 1] = -tangents.imag / across, tangents.real / across
    roots[:, 2, 2] = 1 / turn
    return roots
