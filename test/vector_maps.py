"""Small simulated maps of the vector field, for the tests of what is made from a map."""

from functools import cache

import numpy as np

from magnetic_array_mapping import Mapper, Settings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import DipoleField

DIPOLES = DipoleField.under_floor(np.random.default_rng(0), (-1.0, -1.0), (4.0, 3.0))


@cache
def vector_map():
    """Lanes over the 3 m by 1.5 m from the origin."""
    path, offsets = paths.lawnmower(3.0, 1.5, 0.5, 120), 3 * board_offsets(1, 2)
    mapper = Mapper(Settings().updated({"model": "vector", "pose.position_std": [0.0] * 3}))
    mapper.add(record(DIPOLES, path, np.random.default_rng(0), offsets=offsets))
    return mapper.finish()
