"""Simulated paths, and the errors that pose sources add to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..poses.travel import travel_along


@dataclass(frozen=True)
class Path:
    """(N, 3) positions and (N, 4) quaternions of the array."""

    positions: Floats
    quaternions: Floats

    def __len__(self) -> int:
        return len(self.positions)

    def sensor_positions(self, offsets: Floats) -> Floats:
        """(N, m, 3) in the map frame."""
        rotations = Rotation.from_quat(self.quaternions).as_matrix()
        return np.asarray(self.positions[:, None] + offsets @ rotations.transpose(0, 2, 1))

    def turned(self, rotation_vectors: Floats) -> Path:
        """Each pose turned in place about the map's axes."""
        turned = Rotation.from_rotvec(rotation_vectors) * Rotation.from_quat(self.quaternions)
        return Path(self.positions, turned.as_quat())


def through(corners: Floats, frames: int) -> Path:
    """Evenly spaced poses along (n, 2) corners at z = 0, facing forward."""
    travel = travel_along(corners)

    def at(distance: Floats) -> Floats:
        return np.column_stack([np.interp(distance, travel, corners[:, axis]) for axis in (0, 1)])

    stations = np.linspace(0.0, travel[-1], frames)
    forward = at(stations + 0.1) - at(stations - 0.1)  # turns over 0.2 m, not at once
    headings = np.arctan2(forward[:, 1], forward[:, 0])
    quaternions = Rotation.from_rotvec(np.outer(headings, [0, 0, 1])).as_quat()
    return Path(np.column_stack([at(stations), np.zeros(frames)]), quaternions)


def square_laps(side: float, laps: int, frames: int) -> Path:
    """Laps of a square about the origin."""
    lap = side / 2 * np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    return through(np.vstack([*[lap] * laps, lap[:1]]), frames)


def zigzag(length: float, rows: Floats) -> Floats:
    """(n, 2) corners of lanes from x = 0 to `length` and back in turn, at these values of y."""
    ends = [(0.0, length), (length, 0.0)]
    return np.array([(x, y) for lane, y in enumerate(rows) for x in ends[lane % 2]])


def lawnmower(width: float, height: float, lane: float, frames: int) -> Path:
    """Lanes along x, over the rectangle from the origin to (width, height)."""
    rows = np.linspace(0.0, height, round(height / lane) + 1)
    return through(zigzag(width, rows), frames)


def hand_held(path: Path, rng: np.random.Generator, sway: float = 0.2, tilt: float = 0.4) -> Path:
    """The path with a slow rise and fall of `sway` metres, and a slow tilt of `tilt` radians."""
    travel = travel_along(path.positions)
    waves = np.sin(travel[:, None] * rng.uniform(0.7, 2.0, 3) + rng.uniform(0.0, 2 * np.pi, 3))
    lifted = Path(path.positions + waves * [0.0, 0.0, sway], path.quaternions)
    return lifted.turned(waves * [tilt, tilt, 0.0])


def with_independent_errors(
    path: Path,
    rng: np.random.Generator,
    position_std: tuple[float, float, float],
    orientation_std: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> Path:
    """The path as motion capture reports it."""
    moved = path.positions + rng.normal(size=(len(path), 3)) * position_std
    return Path(moved, path.quaternions).turned(rng.normal(size=(len(path), 3)) * orientation_std)


def with_persistent_errors(
    path: Path,
    rng: np.random.Generator,
    position_std: float,
    heading_std: float,
    length: float,
    is_held: bool = False,
) -> Path:
    """The path as a planar localiser reports it. The errors' correlation falls to 1 / e over
    `length` metres. If `is_held`, each error lasts just that far, and the next is unrelated."""
    steps = np.linalg.norm(np.diff(path.positions, axis=0), axis=1)
    is_new = np.diff(np.r_[0.0, np.cumsum(steps)] // length) > 0
    errors = rng.normal(size=(len(path), 3))
    for frame, kept in enumerate(1.0 - is_new if is_held else np.exp(-steps / length), start=1):
        errors[frame] = kept * errors[frame - 1] + np.sqrt(1 - kept**2) * errors[frame]
    moved = path.positions + errors * [position_std, position_std, 0.0]
    return Path(moved, path.quaternions).turned(errors * [0.0, 0.0, heading_std])


def with_drift(
    path: Path, rng: np.random.Generator, position_drift: float, heading_drift: float = 0.0
) -> Path:
    """The path as planar odometry reports it; the rates are per root metre of travel."""
    steps = np.diff(path.positions, axis=0)
    root_travel = np.sqrt(np.linalg.norm(steps, axis=1))
    heading = np.r_[0.0, np.cumsum(rng.normal(size=len(steps)) * heading_drift * root_travel)]
    turns = np.outer(heading, [0.0, 0.0, 1.0])
    steps = Rotation.from_rotvec(turns[:-1]).apply(steps)
    steps[:, :2] += rng.normal(size=(len(steps), 2)) * position_drift * root_travel[:, None]
    positions = path.positions[0] + np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    return Path(positions, path.quaternions).turned(turns)
