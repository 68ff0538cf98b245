"""A solved field: the state that the full solve makes, the live update extends and a map reads."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..estimation.calibration.result import SelfCalibration
from ..estimation.field_prior import FieldPrior
from ..estimation.loop_record import Loops
from ..estimation.plan import Plan
from ..estimation.spread import DriftSpread
from ..gp.model import FieldModel, Hyperparameters
from ..gp.posterior import Posterior
from ..gp.validation import Widening
from .backing import Backing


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
    stds: Floats | None = None
    """(N, 4) of each pose's x, y, z and heading. None in a map of an earlier format."""
    own_moves: Floats | None = None
    """(N, 6) the part of each pose's correction that says nothing of the next. It is not stored."""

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
            stds=None
            if self.stds is None or later.stds is None
            else np.vstack([self.stds, later.stds]),
            own_moves=np.vstack([self.own, later.own]),
        )

    @property
    def own(self) -> Floats:
        return np.zeros((len(self.positions), 6)) if self.own_moves is None else self.own_moves


@dataclass(frozen=True)
class Solution:
    posterior: Posterior
    model: FieldModel
    solver: str
    plan: Plan
    widening: Widening = Widening()
    channel_widening: Widening = Widening()
    corrections: Corrections | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    """For the report alone: convergence, and how refinement went."""
    loops: Loops | None = None
    self_calibration: SelfCalibration | None = None
    backing: Backing | None = None
    """None if the GP's own variance is asked for, or the map is of format version 1."""
    local_prior: FieldPrior | None = None
    """What the estimator learned of the field, for following odometry live."""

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
        """The magnitude's mean and variance, and the share of its detail that is known."""
        magnitude, variance, information, _, _ = self.predict_all(points)
        return magnitude, variance, information

    def predict_all(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """What `predict` gives, then the (n, c) mean and variance of each channel."""
        model, c = self.model, int(np.prod(self.model.shape))
        if self._spread or self.widening.shift_std or self.channel_widening.shift_std:
            mean, covariance, gradients = self.posterior.predict_with_slopes(points)
        else:
            (mean, covariance), gradients = (
                self.posterior.predict(points),
                np.zeros((len(points), c, 3)),
            )
        gradients = gradients.reshape(len(points), c, 3)
        magnitude, along = model.magnitude(mean)
        along[~along.any(axis=1), 0] = 1.0  # where the mean is zero, its variance is not
        covariance, prior = (
            m.reshape(-1, c, c) for m in (covariance, model.prior_covariance(points))
        )
        doubt = self.backing.doubt(points, magnitude, model) if self.backing else 0.0

        def towards(axis: Floats, widening: Widening) -> tuple[Floats, Floats]:
            own, at_first = (np.einsum("nc,ncd,nd->n", axis, m, axis) for m in (covariance, prior))
            slopes = np.einsum("nc,nck->nk", axis, gradients)
            information = 1 - (own + doubt) / (model.detail_share * at_first)
            widened = self._widened(points, own, at_first, slopes, widening)
            return widened + doubt, information.clip(0.0)

        variance, information = towards(along, self.widening)
        by_channel = [variance]
        if c > 1:
            axes = np.broadcast_to(np.eye(c)[:, None], (c, *along.shape))
            by_channel = [towards(axis, self.channel_widening)[0] for axis in axes]
        channels, variances = (mean + model.prior_mean).reshape(-1, c), np.column_stack(by_channel)
        if c > 1 and self._spread and len(points):
            variances += self._spread.turn_variance(points, channels)
        return magnitude, variance, information, channels, variances

    @property
    def _spread(self) -> DriftSpread | None:
        return self.corrections.spread if self.corrections else None

    def _widened(
        self, points: Floats, variance: Floats, prior: Floats, gradients: Floats, widening: Widening
    ) -> Floats:
        variance = widening.apply(variance, np.linalg.norm(gradients, axis=1), prior)
        if self.corrections:
            variance += self.corrections.common_variance
        if self._spread and len(points):
            # However far a map is shifted, it is no worse than another draw of the field.
            variance += np.minimum(self._spread.variance(points, gradients), 2 * prior)
        return variance
