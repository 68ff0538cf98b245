"""A small simulated floor, its maps, and drives over it."""

from dataclasses import replace
from functools import cache

import numpy as np

from magnetic_array_mapping import Localizer, Mapper, Settings
from magnetic_array_mapping.localization.accuracy import accuracy_of
from magnetic_array_mapping.localization.atlas import Atlas
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.driving import with_odometry
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.simulation.paths import Path, lawnmower, through

WIDTH, HEIGHT = 5.0, 4.0
FIELD, OTHER_FIELD = (
    DipoleField.under_floor(np.random.default_rng(seed), (-2, -2), (7, 6), moment_std=3.0)
    for seed in (0, 1)
)
ONE, BOARD = np.zeros((1, 3)), board_offsets()
LAP = ((0.5, 0.6), (4.4, 0.9), (4.2, 3.4), (0.8, 3.1), (1.0, 1.2))
EXACT = {"refine_poses": False, "pose.position_std": [0.0, 0.0, 0.0]}


def survey(field=FIELD, height=0.0):
    path = lawnmower(WIDTH, HEIGHT, 0.4, 500)
    frames = record(field, path, np.random.default_rng(0), offsets=ONE, noise_std=0.2)
    return replace(
        frames, positions=frames.positions + height * np.eye(3)[2], starts_recording=True
    )


def map_of(*surveys, model):
    mapper = Mapper(Settings().updated({**EXACT, "model": model}))
    for frames in surveys:
        mapper.add(frames)
    return mapper.finish()


@cache
def atlas(model="vector"):
    return Atlas(map_of(survey(), model=model))


def drive(corners=LAP, offsets=ONE, field=FIELD):
    """At 1 m/s and 50 Hz, with the true poses."""
    corners = np.array(corners, float)
    length = np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()
    return along(through(corners, round(50 * length)), offsets, field)


def along(path: Path, offsets=ONE, field=FIELD):
    return record(field, path, np.random.default_rng(1), offsets=offsets, noise_std=0.2, rate=50.0)


def odometry(true):
    return with_odometry(true, np.random.default_rng(2))


def localized(true, where=None, **settings):
    """The localizer, its estimates, and their accuracy."""
    localizer = Localizer(where or atlas(), Settings().updated(settings))
    estimates = localizer.add(odometry(true))
    return localizer, estimates, accuracy_of(estimates, true.positions)


def errors(estimates, true):
    return np.linalg.norm(estimates.positions - true.positions, axis=1)
