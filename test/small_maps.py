"""Small simulated maps for the tests of what is made from a map."""

from dataclasses import replace
from functools import cache

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import KernelField
from magnetic_array_mapping.simulation.paths import through

FIELD = KernelField(np.random.default_rng(0))
NOISE_STD = 0.1
SETTINGS = Settings().updated(
    {
        "kernel": {"length_scale": 0.55, "signal_std": 3.5, "noise_std": NOISE_STD},
        "pose.position_std": [0.0, 0.0, 0.0],
        "refine_poses": False,
    }
)
CORNER = ((-1.0, 0.5), (3.0, 0.5), (3.0, 2.5))  # no mirror or turn of it looks the same
UTM = (512_345.0, 5_712_345.0, 80.0)


def survey(corners=CORNER, frames=60, shift=(0.0, 0.0, 0.0), seed=0):
    """Six sensors along `corners`. The field moves with the survey by `shift`."""
    path = through(np.array(corners), frames)
    rng = np.random.default_rng(seed)
    recorded = record(FIELD, path, rng, offsets=2 * board_offsets(2, 3), noise_std=NOISE_STD)
    return replace(recorded, positions=recorded.positions + shift, starts_recording=True)


def map_of(*surveys, **changes):
    mapper = Mapper(SETTINGS.updated(changes))
    for frames in surveys:
        mapper.add(frames)
    return mapper.finish()


@cache
def corner_map(shift=(0.0, 0.0, 0.0)):
    return map_of(survey(shift=shift))


@cache
def two_floor_map():
    return map_of(survey(), survey(frames=40, shift=(0.0, 0.0, 3.0)))
