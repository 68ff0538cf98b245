"""Lanes over a room's floor, posed by a localiser that reports a true covariance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..settings import Settings
from . import paths
from .board import board_offsets, record
from .fields import DipoleField
from .studies import Case

POSITION_STD, HEADING_STD = 0.05, 0.02  # metres and radians, as AMCL has in a furnished room
_WIDTH, _HEIGHT, _LANE, _FRAMES = 4.0, 3.0, 0.5, 560
_SCORED_POINTS = 800  # of the true sensor positions


def localised_case(
    seed: int,
    errors: str,
    length: float = 0.25,
    offsets: Floats | None = None,
    path: paths.Path | None = None,
) -> Case:
    """With default settings. `errors` is held or fading, over `length`; independent; or none."""
    rng, offsets = np.random.default_rng([seed, 3]), board_offsets() if offsets is None else offsets
    path = reported = path or paths.lawnmower(_WIDTH, _HEIGHT, _LANE, _FRAMES)
    low, high = path.positions[:, :2].min(axis=0) - 2, path.positions[:, :2].max(axis=0) + 2
    field = DipoleField.under_floor(rng, tuple(low), tuple(high))
    if errors != "none":
        lasting = 1e-9 if errors == "independent" else length
        reported = paths.with_persistent_errors(
            path, rng, POSITION_STD, HEADING_STD, lasting, is_held=errors == "held"
        )
    covariance = np.diag([POSITION_STD, POSITION_STD, 0, 0, 0, HEADING_STD]) ** 2
    frames = record(field, path, rng, reported, offsets)
    frames = replace(frames, covariances=np.tile(covariance, (len(path), 1, 1)))
    points = rng.permutation(path.sensor_positions(offsets).reshape(-1, 3))[:_SCORED_POINTS]
    return Case(frames, path.positions, Settings(), points, field.magnitudes(points))
