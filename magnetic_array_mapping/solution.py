"""A solved field: the posterior, and all that is needed to read it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .arrays import Floats
from .gp.kernel import Hyperparameters
from .gp.posterior import Posterior
from .gp.refinement.spread import DriftSpread
from .gp.validation import Widening


@dataclass(frozen=True)
class Corrections:
    """What refinement found, for the keyframes in use."""

    positions: Floats
    quaternions: Floats
    sensor_offsets: Floats
    """(m,) microtesla."""
    common_variance: float = 0.0
    """Of the offsets' mean, which no data can tell from the field's."""
    spread: DriftSpread | None = None


@dataclass(frozen=True)
class Solution:
    posterior: Posterior
    hyperparameters: Hyperparameters
    prior_mean: float
    solver: str
    widening: Widening = Widening()
    corrections: Corrections | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    """For the report: convergence, what was learned, and how refinement went."""
