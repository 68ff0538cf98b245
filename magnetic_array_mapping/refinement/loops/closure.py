"""What loop closure finds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class SteadyErrors:
    """Of one recording's odometry: what it reports, less the truth."""

    gyro_bias: float
    """Radians a second; a metre, if the input has no times. So is the velocity's unit."""
    veer: float
    """Radians a metre."""
    turn_scale_error: float
    scale_error: float
    velocity_bias_x: float
    velocity_bias_y: float
    climb: float
    """Metres of height a metre."""


@dataclass(frozen=True)
class Remaining:
    """What is still uncertain about the corrected path."""

    keyframes: Ints
    covariances: Floats
    """(k, 3, 3) of x, y and heading at those keyframes, in the first pose's frame."""
    between_passes: float
    """Metres by which two passes of one place may still miss each other."""

    def position_std(self) -> float:
        return float(np.sqrt(np.mean(self.covariances[:, 0, 0] + self.covariances[:, 1, 1])))

    def heading_std(self) -> float:
        return float(np.sqrt(np.mean(self.covariances[:, 2, 2])))


@dataclass(frozen=True)
class Closure:
    """With a row for each keyframe that was given."""

    positions: Floats
    quaternions: Floats
    joined: Bools
    """False in recordings that could not be placed, whose poses are as measured."""
    loops: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """(k, 2) the earlier and the later keyframe of each."""
    kept_measured: str | None = None
    """Why the path is the measured one, if it is."""
    rates: tuple[float, float] | None = None
    """The learned drift of position and heading, per root metre."""
    steady_errors: tuple[SteadyErrors, ...] = ()
    remaining: Remaining | None = None
    has_neighbours: bool = True
    """Some pass comes within the field's reach of another."""
    assumed: tuple[int, ...] = ()
    """The first keyframes of recordings that overlap no other, and stay where they say they are."""


@dataclass(frozen=True)
class Loops:
    """What a map keeps of it."""

    pairs: Ints
    """(k, 2) rows of the map's path that are at one place, the earlier first."""
    summary: dict[str, Any]
    """For the report."""
    joined: Bools | None = None
    """Which of the keyframes that were given to the solve are in the map. It is not saved."""
