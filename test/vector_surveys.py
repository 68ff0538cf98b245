"""Simulated surveys over dipoles, whose field obeys Maxwell's equations."""

import numpy as np

from magnetic_array_mapping import Mapper, Settings
from magnetic_array_mapping.gp.models.levels import Levels
from magnetic_array_mapping.gp.models.potentials import Layer
from magnetic_array_mapping.gp.models.vector import VectorModel
from magnetic_array_mapping.gp.models.vector_kernel import VectorKernel
from magnetic_array_mapping.gp.noise import Observations, covariance_roots, linearise
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import EARTH_FIELD, DipoleField

FIELD = DipoleField.under_floor(np.random.default_rng(0), (-3, -3), (7, 15))
ROOM = paths.lawnmower(3.5, 3.5, 0.7, 300)
ONE_SENSOR, FOUR_SENSORS = np.zeros((1, 3)), 4 * board_offsets(2, 2)
MODEL = VectorModel(
    VectorKernel(Levels((0.0,), 0.0), (Layer(-0.85, 3.0),), None), 0.1, tuple(EARTH_FIELD)
)
SETTINGS = Settings().updated({"pose.position_std": [0.002, 0.002, 0.0], "self_calibration": False})


def survey(path=ROOM, offsets=FOUR_SENSORS, reported=None, seed=0):
    return record(FIELD, path, np.random.default_rng(seed), reported, offsets)


def mapper_of(frames, **changes):
    mapper = Mapper(SETTINGS.updated(changes))
    mapper.add(frames)
    return mapper


def observations_along(path, offsets=FOUR_SENSORS, pose_std=0.01):
    points = path.sensor_positions(offsets)
    values = FIELD.vectors(points) - EARTH_FIELD
    values += np.random.default_rng(1).normal(0.0, 0.1, values.shape)
    roots = covariance_roots(np.tile(pose_std**2 * np.eye(6), (len(path), 1, 1)))
    arms = points - path.positions[:, None]
    return Observations(path.positions, arms, values.reshape(len(path), -1), roots)


def evidence_of(observations, model=MODEL):
    """Linearised with the true field's gradients."""
    points, steps = observations.points[..., None, :], 1e-3 * np.eye(3)
    gradients = (FIELD.vectors(points + steps) - FIELD.vectors(points - steps)) / 2e-3
    gradients = gradients.swapaxes(2, 3).reshape(len(observations), -1, 3)
    return linearise(observations, gradients, "array_nigp", model)
