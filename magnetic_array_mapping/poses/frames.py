"""Posed raw frames: what every reader and the node hand to the mapper."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..arrays import Floats
from .jumps import Jump

_PER_FRAME = ("positions", "readings", "quaternions", "times", "covariances", "lever_arms")


@dataclass(frozen=True)
class Frames:
    """N consecutive frames of an array of m sensors, each with the array's pose.

    A sensor keeps its index from batch to batch, and a missing reading is NaN.
    """

    positions: Floats
    """(N, 3) the array's origin in the map frame."""
    readings: Floats
    """(N, m, 3) uncalibrated vectors in each sensor's own axes, or (N, m) magnitudes, in uT."""
    offsets: Floats
    """(m, 3) the sensors in the array's frame."""
    quaternions: Floats | None = None
    """(N, 4) x, y, z, w, rotating the array's frame to the map's. None is not turned."""
    times: Floats | None = None
    """(N,) seconds on the poses' clock."""
    covariances: Floats | None = None
    """(N, 6, 6) x, y, z, then rotation about the map's axes, as the pose source gave them."""
    lever_arms: Floats | None = None
    """(N, 3) from the tracked body, whose pose errors are meant, to the array; map axes."""
    mountings: Floats | None = None
    """(m, 4) quaternions that rotate each sensor's axes to the array's."""
    frame_id: str = "map"
    microtesla_per_unit: float = 1.0
    """The factor that was applied to the input's numbers."""
    starts_recording: bool = False
    """The first frame does not continue the path before it: a new file, or a jump in time."""
    jumps: tuple[Jump, ...] = ()
    """The pose source's jumps between the frames before these and the first of these."""

    def __len__(self) -> int:
        return len(self.positions)

    def part(self, rows: Any) -> Frames:
        """The frames at a slice, indices or a mask. What is not a frame's own stays as it is."""
        columns = {name: getattr(self, name) for name in _PER_FRAME}
        return replace(self, **{n: each[rows] for n, each in columns.items() if each is not None})
