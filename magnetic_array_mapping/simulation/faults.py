"""Simulated surveys with one fault each, of the kinds that the verdict is to name."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..poses.frames import Frames
from . import paths
from .board import board_offsets, record
from .fields import DipoleField
from .odometry import Odometry

FAULTS = {
    "switching motor": "disturbance",
    "ramping motor": "disturbance",
    "drift": "drift",
    "silent sensor": "dead_sensor",
    "stuck sensor": "dead_sensor",
    "deaf sensor": "dead_sensor",
    "late stamps": "lag",
    "one recording late": "lag",
}
"""Each with the cause that the verdict should give."""

_RATE, _STEP = 10.0, 0.06  # hertz, and metres between frames
_RAMP = 15  # frames


@dataclass(frozen=True)
class FaultySurvey:
    recordings: list[Frames]
    switches: tuple[float, ...] = ()
    """The times at which the fault comes or goes."""


def faulty_survey(seed: int, fault: str | None, sensors: int = 1) -> FaultySurvey:
    """Lanes over dipoles and then lanes across them, as two recordings; two laps if it drifts."""
    rng = np.random.default_rng([seed, 3])
    width, height = rng.uniform(3.5, 5.0), rng.uniform(2.5, 3.5)
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (width + 1, height + 1))
    path, split = _route(width, height, is_repeated=fault == "drift")
    times, offsets = np.arange(len(path)) / _RATE, 3 * board_offsets(1, sensors)
    reported = paths.with_independent_errors(path, rng, (0.01, 0.01, 0.0), (0.0, 0.0, 0.005))
    if fault == "drift":
        gyro_bias = rng.choice([-1, 1]) * rng.uniform(0.003, 0.008)
        reported = Odometry(0.02, 0.01, gyro_bias).report(path, times, rng)
    frames = record(field, path, rng, reported, offsets, rng.uniform(0.05, 0.3), _RATE)
    readings = frames.readings
    switches: tuple[float, ...] = ()

    if fault in ("switching motor", "ramping motor"):
        period = rng.uniform(14.0, 30.0)
        is_on = (times + rng.uniform(0.0, period)) % period < rng.uniform(0.3, 0.7) * period
        share = uniform_filter1d(is_on * 1.0, _RAMP if fault == "ramping motor" else 1)
        direction = rng.normal(size=3)
        direction /= np.linalg.norm(direction)
        readings += share[:, None, None] * rng.uniform(4.0, 12.0) * direction
        switches = tuple(times[1:][np.diff(is_on)].tolist())
    elif fault in ("silent sensor", "stuck sensor", "deaf sensor"):
        first, sensor = int(rng.uniform(0.2, 0.8) * len(path)), rng.integers(sensors)
        dead = readings[first:, sensor]
        dead[:] = np.nan if fault == "silent sensor" else dead[0]
        dead += rng.normal(0.0, 0.2 * (fault == "deaf sensor"), dead.shape)
        switches = (times[first].item(),)
    elif fault in ("late stamps", "one recording late"):
        rows = np.arange(len(path))
        late = rng.choice([-1, 1]) * rng.integers(3, 9) * (rows >= split * (fault != "late stamps"))
        readings[:] = readings[(rows - late).clip(0, len(path) - 1)]

    cuts = [slice(None)] if fault == "drift" else [slice(split), slice(split, None)]
    frames = replace(frames, starts_recording=True)
    return FaultySurvey([frames.part(rows) for rows in cuts], switches)


def _route(width: float, height: float, is_repeated: bool) -> tuple[paths.Path, int]:
    """With the first frame of its second part."""
    lanes = paths.zigzag(width, np.linspace(0.0, height, 6))
    down, along = paths.zigzag(height, np.linspace(0.15, 0.85, 4) * width).T
    across = np.column_stack([along, height - down])
    corners = np.vstack([lanes, lanes if is_repeated else across])
    travel = np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))
    return paths.through(corners, round(travel[-1] / _STEP)), round(travel[len(lanes) - 2] / _STEP)
