"""What a check is given, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...common.frame_table import FrameTable
from ...poses.angles import angles_between


@dataclass(frozen=True)
class Sample(FrameTable):
    """Frames in order, with one sensor's readings. What the input does not give is NaN."""

    times: Floats
    positions: Floats
    quaternions: Floats
    magnitudes: Floats
    vectors: Floats
    """Along the array's axes."""
    reaches: Floats
    """From the array's origin to its furthest sensor."""
    units: Floats
    """Microtesla for each of the input's numbers."""

    @property
    def extent(self) -> Floats:
        """Along each axis, without the odd stray pose."""
        return np.asarray(np.ptp(np.quantile(self.positions, [0.01, 0.99], axis=0), axis=0))

    @property
    def turning(self) -> float:
        """Radians by which the body is often turned away from its first orientation."""
        known = self.quaternions[np.isfinite(self.quaternions).all(axis=1)]
        if not len(known):
            return 0.0
        return float(np.quantile(angles_between(known, known[0]), 0.9))


class Finding(NamedTuple):
    text: str
    is_fatal: bool = False
    may_pass: bool = False
    """It holds only for a whole survey, and not for the beginning of one."""
