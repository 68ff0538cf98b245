"""How closely the solver follows the exact one."""

from __future__ import annotations

import math
from dataclasses import dataclass

ROOM_CELLS = 80  # up to here, more effort costs little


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


SKETCH = Effort(30.0, 1e-3, 1e-5, Halo((math.inf, 20), 500))
SITE = Effort(0.7, 1e-4, 1e-5, Halo((math.inf, 90, 16), 1500))
ROOM = Effort(0.3, 2e-6, 5e-7, Halo((math.inf, 90, 16, 0), 1800))
LIVE_HALO = Halo((math.inf, 50, 0), 900, is_passing=True)
"""Around a moving robot, where a window must be solved several times a second."""
