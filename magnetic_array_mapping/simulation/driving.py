"""A simulated robot that drives over a mapped floor, and has only its odometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..poses.frames import Frames
from ..poses.travel import travel_along
from .fields import EARTH_FIELD, DipoleField
from .odometry import Odometry
from .paths import Path, through

WHEELS = Odometry(position_drift=0.02, heading_drift=0.01, scale_error=0.02)


def demo_field(width: float, height: float, rng: np.random.Generator) -> DipoleField:
    """Of the floor that the simulated robot drives over, from the origin to (width, height)."""
    return DipoleField.under_floor(rng, (-1.0, -1.0), (width + 1.0, height + 1.0))


def wander(
    low: Floats, high: Floats, length: float, spacing: float, rng: np.random.Generator
) -> Path:
    """From one random point of a rectangle to the next, with a pose every `spacing` metres."""
    corners, travel = [rng.uniform(low, high)], 0.0
    while travel < length:
        leg = rng.uniform(low, high) - corners[-1]
        distance = min(float(np.linalg.norm(leg)), length - travel + 1e-9)
        corners.append(corners[-1] + leg * distance / np.linalg.norm(leg))
        travel += distance
    return through(np.array(corners), max(2, round(length / spacing) + 1))


def odometry_along(path: Path, times: Floats, rng: np.random.Generator) -> Path:
    """What WHEELS report, in a frame that says nothing of the place, the heading or the floor."""
    reported = WHEELS.report(path, times, rng)
    turn = np.array([0.0, 0.0, rng.uniform(-np.pi, np.pi)])
    positions = Rotation.from_rotvec(turn).apply(reported.positions - reported.positions[0])
    return Path(positions, reported.quaternions).turned(turn)


def with_odometry(true: Frames, rng: np.random.Generator) -> Frames:
    """The same readings, posed by `odometry_along` their true poses."""
    assert true.quaternions is not None and true.times is not None
    path = odometry_along(Path(true.positions, true.quaternions), true.times, rng)
    return replace(true, positions=path.positions, quaternions=path.quaternions)


def with_steel(
    true: Frames, rows: slice, rng: np.random.Generator, moment_std: float = 1.5
) -> Frames:
    """With steel half a metre to the side of each metre of these rows' path.

    The default adds 10 to 30 uT there, as a shelf does.
    """
    assert true.quaternions is not None
    points = true.positions[rows]
    travel = travel_along(points)
    stations = np.arange(0.5, travel[-1] - 0.2, 1.0)
    forward = (
        points[np.searchsorted(travel, stations + 0.2)]
        - points[np.searchsorted(travel, stations - 0.2)]
    )
    beside = np.cross(forward / np.linalg.norm(forward, axis=1, keepdims=True), [0.0, 0.0, 0.5])
    places = points[np.searchsorted(travel, stations)] + beside + [0.0, 0.0, 0.3]
    steel = DipoleField(places, rng.normal(0.0, moment_std, places.shape))
    added = steel.vectors(Path(true.positions, true.quaternions).sensor_positions(true.offsets))
    turns = Rotation.from_quat(true.quaternions).as_matrix()
    return replace(true, readings=true.readings + (added - EARTH_FIELD) @ turns)


def carried_off(before: Frames, after: Frames) -> Frames:
    """One recording, whose poses go on from those `before` as if the robot had not been moved."""
    assert before.quaternions is not None and after.quaternions is not None
    assert before.times is not None and after.times is not None
    turn = (
        Rotation.from_quat(before.quaternions[-1]) * Rotation.from_quat(after.quaternions[0]).inv()
    )
    turn = Rotation.from_rotvec(turn.as_rotvec() * [0.0, 0.0, 1.0])
    positions = before.positions[-1] + turn.apply(after.positions - after.positions[0])
    quaternions = (turn * Rotation.from_quat(after.quaternions)).as_quat()
    return replace(
        before,
        positions=np.vstack([before.positions, positions]),
        quaternions=np.vstack([before.quaternions, quaternions]),
        readings=np.vstack([before.readings, after.readings]),
        times=np.r_[before.times, after.times - after.times[0] + before.times[-1] + 0.1],
    )
