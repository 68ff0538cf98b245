"""A simulated board with sensor errors, turned by hand in a steady field."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..calibration.correction import Calibration
from .fields import EARTH_FIELD


def sensor_errors(rng: np.random.Generator, sensors: int) -> Calibration:
    """Biases of 10 uT, and gains and axes that are off by 3%."""
    distortions = np.eye(3) + rng.normal(0.0, 0.03, (sensors, 3, 3))
    return Calibration(rng.normal(0.0, 10.0, (sensors, 3)), distortions)


def distorted(vectors: Floats, errors: Calibration) -> Floats:
    """What sensors with these errors read, for (N, m, 3) true vectors."""
    return np.asarray(np.einsum("mij,nmj->nmi", errors.distortions, vectors) + errors.biases)


def tumbling(rng: np.random.Generator, frames: int, turns: float = 12.0) -> Rotation:
    """Smooth turns about all three axes, at rates that never repeat."""
    rates = 2 * np.pi * turns * np.array([1.0, 0.382, 0.146])
    angles = np.outer(np.linspace(0.0, 1.0, frames), rates) + rng.uniform(0.0, 2 * np.pi, 3)
    return Rotation.from_euler("xyz", angles)


def record_turns(
    rotations: Rotation, errors: Calibration, rng: np.random.Generator, noise_std: float = 0.1
) -> Floats:
    """(N, m, 3) raw readings of the Earth's field."""
    in_board = np.repeat(rotations.inv().apply(EARTH_FIELD)[:, None], len(errors), axis=1)
    return distorted(in_board + rng.normal(0.0, noise_std, in_board.shape), errors)
