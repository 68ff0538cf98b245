"""What refinement finds besides the field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...estimation.map_fit import first_order_moves
from ...estimation.own_errors import own_errors
from ...estimation.spread import DriftSpread
from ...gp.iteration import Fit
from ...gp.noise import Observations

__all__ = ["Estimate", "first_order", "own_errors"]


@dataclass(frozen=True)
class Estimate:
    moves: Floats
    """(N, 6) each frame's shift, and its rotation vector about the map's axes."""
    biases: Floats
    """(m,) microtesla."""
    spread: DriftSpread | None = None
    lost_share: float = 0.0
    """Of the frames, those that found no place on the map."""


def first_order(observations: Observations, fit: Fit) -> Estimate:
    return Estimate(first_order_moves(observations, fit), np.zeros(observations.arms.shape[1]))
