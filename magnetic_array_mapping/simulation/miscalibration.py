"""A simulated ground robot whose stamps are late, and whose array is not as it is said to be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..calibration.correction import Calibration
from ..poses.frames import Frames
from . import board, paths, tumble
from .fields import Field

_RATE, _SPEED = 10.0, 0.5  # Hz; metres a second
_SPEED_PERIOD = 7.0  # seconds
_FINE = 0.002  # metres between the poses that the others are picked from


@dataclass(frozen=True)
class Faults:
    lag: float = 0.0
    """Seconds by which the readings are stamped late."""
    mount_position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    mount_rotation: tuple[float, float, float] = (0.0, 0.0, 0.0)
    sensors: Calibration | None = None


def common_bias(bias: tuple[float, float, float], sensors: int = 1) -> Calibration:
    return Calibration(np.tile(bias, (sensors, 1)), np.tile(np.eye(3), (sensors, 1, 1)))


def crossing_lanes(side: float, lane: float = 0.5) -> Floats:
    """The corners of lanes along x over a square from the origin, then of half as many along y."""

    def lanes(gap: float) -> Floats:
        return paths.zigzag(side, np.linspace(0.0, side, round(side / gap) + 1))

    along_x = lanes(lane)
    return np.vstack([along_x, np.abs(along_x[-1] - lanes(2 * lane)[1:, ::-1])])


def survey(
    field: Field,
    corners: Floats,
    rng: np.random.Generator,
    offsets: Floats,
    faults: Faults = Faults(),
    speed_change: float = 0.4,
) -> Frames:
    """With exact poses of the robot, whose speed swings by the share `speed_change`."""
    length = float(np.linalg.norm(np.diff(corners, axis=0), axis=1).sum())
    fine = paths.through(corners, round(length / _FINE))

    def path_at(times: Floats) -> paths.Path:
        swing = speed_change * _SPEED_PERIOD / (2 * np.pi)
        travel = _SPEED * (times + swing * np.sin(2 * np.pi * times / _SPEED_PERIOD))
        rows = np.rint(travel / _FINE).astype(int).clip(0, len(fine) - 1)
        return paths.Path(fine.positions[rows], fine.quaternions[rows])

    times = np.arange(2.0, length / _SPEED - 2.0, 1 / _RATE)  # under way from first to last
    body = path_at(times - faults.lag)
    turns = Rotation.from_quat(body.quaternions)
    array = paths.Path(
        body.positions + turns.apply(faults.mount_position),
        (turns * Rotation.from_rotvec(faults.mount_rotation)).as_quat(),
    )
    frames = board.record(field, array, rng, path_at(times), offsets)
    if faults.sensors is not None:
        frames = replace(frames, readings=tumble.distorted(frames.readings, faults.sensors))
    return replace(frames, times=times, starts_recording=True)
