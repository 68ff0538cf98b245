"""Small simulated surveys with steady errors, for the tests of self-calibration."""

from functools import cache

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import board, miscalibration
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.simulation.miscalibration import Faults, common_bias

SIDE = 3.0
FIELD = DipoleField.under_floor(
    np.random.default_rng(3), (-1.0, -1.0), (SIDE + 1, SIDE + 1), depth=(1.0, 1.4), moment_std=3.0
)
CORNERS = miscalibration.crossing_lanes(SIDE)
ONE, FOUR = np.zeros((1, 3)), 3 * board.board_offsets(2, 2)
POINTS = np.random.default_rng(0).uniform(0.25, SIDE - 0.25, (300, 3)) * [1, 1, 0]
# The magnitude model is ten times quicker to learn, and no loops are looked for.
QUICK = {"model": "magnitude", "pose.errors": "independent"}
BIAS = (12.0, -9.0, 0.0)
FAULTS = {"lag": 0.2, "mount_position": (0.1, -0.05, 0.0), "sensors": common_bias(BIAS)}


def survey(offsets=ONE, seed=0, corners=CORNERS, speed_change=0.4, **faults):
    rng = np.random.default_rng(seed)
    return miscalibration.survey(FIELD, corners, rng, offsets, Faults(**faults), speed_change)


def mapper_of(*recordings, calibration=None, **settings):
    mapper = Mapper(Settings().updated(QUICK | settings), calibration)
    for frames in recordings:
        mapper.add(frames)
    return mapper


def map_of(*recordings, **settings):
    return mapper_of(*recordings, **settings).finish()


def error_of(field_map):
    return float(np.sqrt(np.mean((field_map.mean(POINTS) - FIELD.magnitudes(POINTS)) ** 2)))


@cache
def clean_map():
    return map_of(survey())


@cache
def faulty_map():
    return map_of(survey(**FAULTS))
