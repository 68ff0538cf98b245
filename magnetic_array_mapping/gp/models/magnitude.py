"""The paper's model: the field's magnitude, with a squared-exponential kernel."""

from __future__ import annotations

from dataclasses import asdict, astuple, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...settings import KernelSettings, Settings
from ...survey.keyframes import Keyframes
from ..evidence import Evidence
from ..model import Hyperparameters, Learned
from ..noise import Observations
from . import magnitude_learning
from .magnitude_length import best_length_scale
from .squared_exponential import correlation


@dataclass(frozen=True)
class MagnitudeModel:
    hyperparameters: Hyperparameters
    prior_mean: float = 0.0

    name: ClassVar[str] = "magnitude"
    shape: ClassVar[tuple[int, ...]] = ()
    detail_share: ClassVar[float] = 1.0
    live_reach: ClassVar[float] = 4.0
    most_exact_readings: ClassVar[int] = 1500
    lasting: ClassVar[None] = None

    @property
    def resolution(self) -> float:
        return self.hyperparameters.length_scale

    @classmethod
    def readings(cls, keyframes: Keyframes) -> Floats:
        return keyframes.magnitudes

    @classmethod
    def learn(
        cls,
        observations: Observations,
        prior_mean: float,
        given: KernelSettings,
        drift_variance: Floats | None = None,
        with_biases: bool = False,
    ) -> Learned:
        learn = magnitude_learning.learn
        kernel, bias_std = learn(observations, astuple(given), drift_variance, with_biases)
        if drift_variance is not None and observations.values.shape[1] == 1:
            # Moving one sensor can explain any disagreement where the path crosses itself, so all
            # of it also counts as noise. Else the path is bent to fit the sensor's other errors.
            kernel = learn(observations, (*astuple(kernel)[:2], given.noise_std))[0]
        return Learned(cls(kernel, float(prior_mean)), bias_std)

    def relearned(self, evidence: Evidence, given: KernelSettings) -> MagnitudeModel:
        # Along one sensor's track a shorter length scale always fits, but spoils the map beside it.
        if given.length_scale is not None or evidence.points.shape[1] == 1:
            return self
        length_scale = best_length_scale(evidence, self)
        if length_scale == self.hyperparameters.length_scale:
            return self
        return self.with_length_scale(length_scale)

    def with_length_scale(self, length_scale: float) -> MagnitudeModel:
        return replace(
            self, hyperparameters=replace(self.hyperparameters, length_scale=length_scale)
        )

    def covariance(self, a: Floats, b: Floats) -> Floats:
        covariance = correlation(*self._scaled(a, b))
        covariance *= self.hyperparameters.signal_std**2
        return covariance

    def prior_covariance(self, points: Floats) -> Floats:
        return np.full(len(points), self.hyperparameters.signal_std**2)

    def slopes(self, points: Floats, sources: Floats, weights: Floats) -> tuple[Floats, Floats]:
        kernel = self.hyperparameters
        points, sources = self._scaled(points, sources)
        moments = weights[:, None] * np.column_stack([np.ones(len(weights)), sources])
        sums = correlation(points, sources) @ moments * kernel.signal_std**2
        return sums[:, 0], (sums[:, 1:] - sums[:, :1] * points) / kernel.length_scale

    def turned(self, values: Floats, rotations: Floats) -> Floats:
        return values

    def turn_response(self, values: Floats) -> None:
        return None

    def magnitude(self, mean: Floats) -> tuple[Floats, Floats]:
        magnitude = mean + self.prior_mean
        return np.maximum(magnitude, 0.0), (magnitude > 0)[:, None].astype(float)

    def set_apart(self, points: Floats) -> Floats:
        return points

    def to_header(self) -> dict[str, Any]:
        return {"hyperparameters": asdict(self.hyperparameters), "prior_mean": self.prior_mean}

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> MagnitudeModel:
        checked = Settings().updated({"kernel": header["hyperparameters"]}).kernel
        return cls(Hyperparameters(*map(float, astuple(checked))), float(header["prior_mean"]))

    def _scaled(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """In length scales from a nearby origin, which keeps the digits of UTM coordinates."""
        length_scale = self.hyperparameters.length_scale
        return (a - b[0]) / length_scale, (b - b[0]) / length_scale
