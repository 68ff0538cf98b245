"""A solved field: the state that the full solve makes, the live update extends and a map reads."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..gp.model import FieldModel, Hyperparameters
from ..gp.posterior import Posterior
from ..gp.validation import Widening
from ..refinement.plan import Plan
from ..refinement.spread import DriftSpread


@dataclass(frozen=True)
class Corrections:
    """What refinement found, for the keyframes in use."""

    positions: Floats
    quaternions: Floats
    sensor_biases: Floats
    """(m,) microtesla that each sensor adds to its magnitudes."""
    common_variance: float = 0.0
    """Of the biases' mean, which no data can tell from the field's."""
    spread: DriftSpread | None = None

    @property
    def sensor_offsets(self) -> Floats:
        """Version 0.1's name for `sensor_biases`."""
        return self.sensor_biases

    def biases_of(self, sensors: int) -> Floats:
        """With zeros for the sensors that were first heard after the biases were found."""
        return np.pad(self.sensor_biases, (0, sensors - len(self.sensor_biases)))

    def extended(self, later: Corrections) -> Corrections:
        return replace(
            self,
            positions=np.vstack([self.positions, later.positions]),
            quaternions=np.vstack([self.quaternions, later.quaternions]),
        )


@dataclass(frozen=True)
class Solution:
    posterior: Posterior
    model: FieldModel
    solver: str
    plan: Plan
    widening: Widening = Widening()
    corrections: Corrections | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    """For the report alone: convergence, and how refinement went."""

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.model.hyperparameters

    @property
    def prior_mean(self) -> float:
        return float(np.linalg.norm(self.model.prior_mean))

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """The magnitude's mean, and its (n, 3) gradient."""
        mean, gradients = self.posterior.slopes(points)
        magnitude, along = self.model.magnitude(mean)
        return magnitude, np.einsum("nc,nck->nk", along, gradients.reshape(*along.shape, 3))

    def predict(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The magnitude's mean and variance, and the share of its prior variance that is gone."""
        prior_variance = self.hyperparameters.signal_std**2
        mean, variance = self.posterior.predict(points)
        information = 1 - variance / prior_variance
        spread = self.corrections.spread if self.corrections else None
        gradients = np.zeros(points.shape)
        if spread or self.widening.shift_std:
            gradients = self.slopes(points)[1]
        variance = self.widening.apply(variance, np.linalg.norm(gradients, axis=1), prior_variance)
        if self.corrections:
            variance += self.corrections.common_variance
        if spread and len(points):
            # However far a map is shifted, it is no worse than another draw of the field.
            variance += np.minimum(spread.variance(points, gradients), 2 * prior_variance)
        return self.model.magnitude(mean)[0], variance, information
