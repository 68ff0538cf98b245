"""A solved field: the posterior, and all that is needed to read it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.posterior import Posterior
from ..gp.validation import Widening
from ..refinement.spread import DriftSpread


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

    def extended(self, positions: Floats, quaternions: Floats) -> Corrections:
        return replace(
            self,
            positions=np.vstack([self.positions, positions]),
            quaternions=np.vstack([self.quaternions, quaternions]),
        )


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

    def predict(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Mean, variance, and the share of the prior variance that the data remove."""
        prior_variance = self.hyperparameters.signal_std**2
        mean, variance = self.posterior.predict(points)
        information = 1 - variance / prior_variance
        spread = self.corrections.spread if self.corrections else None
        gradients = np.zeros(points.shape)
        if spread or self.widening.shift_std:
            gradients = self.posterior.slopes(points)[1]
        variance = self.widening.apply(variance, np.linalg.norm(gradients, axis=1), prior_variance)
        if self.corrections:
            variance += self.corrections.common_variance
        if spread and len(points):
            # However far a map is shifted, it is no worse than another draw of the field.
            variance += np.minimum(spread.variance(points, gradients), 2 * prior_variance)
        return mean + self.prior_mean, variance, information
