"""Simulated observations, for the solvers' tests."""

import numpy as np

from magnetic_array_mapping.gp.model import Hyperparameters
from magnetic_array_mapping.gp.models.magnitude import MagnitudeModel
from magnetic_array_mapping.gp.noise import Observations, covariance_roots, linearise
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.fields import KernelField

KERNEL = Hyperparameters(0.55, 3.5, 0.2)
MODEL = MagnitudeModel(KERNEL)
FIELD = KernelField(np.random.default_rng(0), mean=0.0)


def observations_along(path, offsets=None, pose_std=(0.02,) * 3 + (0.0,) * 3, noise_std=0.2):
    points = path.sensor_positions(board_offsets() if offsets is None else offsets)
    noise = np.random.default_rng(1).normal(0.0, noise_std, points.shape[:2])
    covariances = np.tile(np.diag(np.square(pose_std)), (len(path), 1, 1))
    return Observations(
        path.positions,
        points - path.positions[:, None],
        FIELD.magnitudes(points) + noise,
        covariance_roots(covariances),
    )


def evidence_of(observations, model=MODEL):
    """Linearised with the true field's gradients."""
    steps = 0.01 * np.eye(3)
    points = observations.points[..., None, :]
    gradients = (FIELD.magnitudes(points + steps) - FIELD.magnitudes(points - steps)) / 0.02
    return linearise(observations, gradients, "array_nigp", model)


def points_near(observations, count=400):
    """Up to about a length scale from the readings."""
    rng = np.random.default_rng(2)
    points = rng.choice(observations.points.reshape(-1, 3), count)
    return points + rng.uniform(-0.3, 0.3, points.shape)
