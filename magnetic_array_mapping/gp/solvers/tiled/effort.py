"""How closely the solver follows the exact one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ....arrays import Floats
from ...model import FieldModel
from .box_basis import degrees_along

_ROOM_CELLS = 80  # up to here, more effort costs little
_FLAT = 0.1  # length scales between the lowest and the highest frame
_CHEAP = 18  # polynomials across a cell: layers need fewer, and fine bumps more


@dataclass(frozen=True)
class Halo:
    """How many of each cell's best known numbers a window takes."""

    least_ranks: tuple[float, ...]
    """In any case, for each ring of cells from the tile itself outwards. The outer rings carry
    long waves across gaps."""
    budget: int
    """In all, where the rings have more to give."""
    is_passing: bool = False
    """The window will soon be replaced by one that differs in a cell or two."""


@dataclass(frozen=True)
class Effort:
    of_noise: float
    """The variance that a basis may leave out, over the noise of a cell's mean reading."""
    of_signal: float
    """The most of that variance, over the signal's."""
    least_effect: float
    """A cell drops a weak direction whose effect on the mean is less, in the same unit."""
    halo: Halo
    may_be_whole: bool = False
    """All cells are one window, if they hold few enough numbers."""


SKETCH = Effort(30.0, 1e-3, 1e-5, Halo((math.inf, 20), 500))
SITE = Effort(0.7, 1e-4, 1e-5, Halo((math.inf, 90, 16), 1500))
ROOM = Effort(0.3, 1e-5, 5e-7, Halo((math.inf, 90, 16, 0), 1800), may_be_whole=True)
FLAT_ROOM = replace(ROOM, of_signal=2e-6)
"""Steel just under a robot gives the field fine detail, and a flat basis for that is cheap."""
LIVE_HALO = Halo((math.inf, 50, 0), 900, is_passing=True)
"""Around a moving robot, where a window must be solved several times a second."""


def effort_for(model: FieldModel, cells: int, box: Floats) -> Effort:
    """For a full solve. The box is as wide as a cell, and as high as the site."""
    if cells > _ROOM_CELLS:
        return SITE
    scales = model.hyperparameters
    is_flat = box[1, 2] - box[0, 2] < _FLAT * scales.length_scale
    tolerance = FLAT_ROOM.of_signal * scales.signal_std**2
    return FLAT_ROOM if is_flat and degrees_along(model, box, 0, tolerance) <= _CHEAP else ROOM
