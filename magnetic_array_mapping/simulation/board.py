"""A simulated sensor board, and what it reads along a path."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..poses.frames import Frames
from .fields import Field
from .paths import Path


def board_offsets(columns: int = 6, rows: int = 5) -> Floats:
    """(m, 3) sensors on a grid; by default the paper's 30-sensor board."""
    x, y = np.meshgrid(0.064 * np.arange(columns), 0.055 * np.arange(rows))
    offsets = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    return np.asarray(offsets - offsets.mean(axis=0))


def record(
    field: Field,
    true_path: Path,
    rng: np.random.Generator,
    reported_path: Path | None = None,
    offsets: Floats | None = None,
    noise_std: float = 0.1,
    rate: float = 10.0,
) -> Frames:
    """Vector readings in the board's axes along `true_path`, posed with `reported_path`."""
    offsets = board_offsets() if offsets is None else offsets
    reported_path = reported_path or true_path
    in_map = field.vectors(true_path.sensor_positions(offsets))
    in_board = in_map @ Rotation.from_quat(true_path.quaternions).as_matrix()
    return Frames(
        positions=reported_path.positions,
        quaternions=reported_path.quaternions,
        readings=in_board + rng.normal(0.0, noise_std, in_board.shape),
        offsets=offsets,
        times=np.arange(len(true_path)) / rate,
    )
