"""A map of the simulated robot's floor, for the localizer's demo."""

from __future__ import annotations

import numpy as np

from ...io.store.map_folder import save_map
from ...mapping.mapper import Mapper
from ...settings import Settings
from ...simulation.board import record
from ...simulation.driving import demo_field
from ...simulation.paths import Path, lawnmower
from .main import PARAMETERS

_MARGIN, _LANE, _SPACING = 0.3, 0.3, 0.1  # metres
_HEIGHT = 0.05  # metres, of the board on the simulated robot
# The survey's poses are exact, so there is nothing to refine.
_SURVEY = {"model": "vector", "refine_poses": False, "pose.position_std": [0.0, 0.0, 0.0]}


def save_demo_map(folder: str) -> None:
    """Of the floor that simulated_robot has unless its parameters say otherwise."""
    width, height, seed = (PARAMETERS[name].default for name in ("width", "height", "seed"))
    rng = np.random.default_rng(seed)
    field = demo_field(width, height, rng)
    width, height = width + 2 * _MARGIN, height + 2 * _MARGIN
    path = lawnmower(width, height, _LANE, round(width * height / _LANE / _SPACING))
    path = Path(path.positions + np.array([-_MARGIN, -_MARGIN, _HEIGHT]), path.quaternions)
    mapper = Mapper(Settings().updated(_SURVEY))
    mapper.add(record(field, path, rng))
    save_map(mapper.finish(), folder, picture=False)
