"""Matches: two stations that are thought to be at one place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..common.frame_table import FrameTable


@dataclass(frozen=True)
class Matches(FrameTable):
    earlier: Ints
    later: Ints
    directions: Ints
    """1 if both passes go the same way, and -1 if they are opposed."""
    turns: Floats
    """What turns the later one's pass onto the earlier one's."""
    gaps: Floats
    """Metres between the passes that would explain all that their readings differ by."""
    evidence: Floats
    """The log of how much likelier the readings are at one place than at two."""

    @classmethod
    def none(cls) -> Matches:
        return cls(*np.zeros((3, 0), np.int64), *np.zeros((3, 0)))
