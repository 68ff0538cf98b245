"""The field as a vector along the map's axes, by Maxwell's equations; see docs/method.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...poses.travel import travel_along
from ...settings import KernelSettings
from ...survey.keyframes import Keyframes
from ...survey.readings import turned
from ..evidence import Evidence
from ..lasting import LENGTH, LastingErrors
from ..learning import rounded
from ..model import Hyperparameters, Learned
from ..noise import Observations
from . import vector_learning
from .levels import Levels
from .potentials import Bumps, Layer
from .trend import Trend
from .vector_kernel import VectorKernel

_DETAILS = 1.5  # lengths of the detail; a layer alone has waves so much shorter than its own
_SHORTEST_STEP = 0.01  # metres between frames, also if most were taken standing still


@dataclass(frozen=True)
class VectorModel:
    kernel: VectorKernel
    noise_std: float
    """Of one reading's magnitude, with the errors that last."""
    mean: tuple[float, ...] = (0.0, 0.0, 0.0)
    lasting: LastingErrors | None = None

    name: ClassVar[str] = "vector"
    shape: ClassVar[tuple[int, ...]] = (3,)
    detail_share: ClassVar[float] = 0.6  # of a layer's, in waves under six length scales
    live_reach: ClassVar[float] = 1.6  # further off, a frame adds little to what is known
    most_exact_readings: ClassVar[int] = 200

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        scales = self.kernel.length_scale, self.kernel.signal_std, self.noise_std
        return Hyperparameters(*map(rounded, scales))

    @property
    def resolution(self) -> float:
        return min(self.hyperparameters.length_scale, _DETAILS * self.kernel.detail_length)

    @property
    def prior_mean(self) -> Floats:
        return np.array(self.mean)

    @classmethod
    def readings(cls, keyframes: Keyframes) -> Floats:
        return turned(keyframes.vectors.astype(float), keyframes.quaternions)

    @classmethod
    def learn(
        cls,
        observations: Observations,
        prior_mean: Floats,
        given: KernelSettings,
        drift_variance: Floats | None = None,
        with_biases: bool = False,
    ) -> Learned:
        """A vector's bias turns with the sensor, so self-calibration finds it, and not this."""
        scales = vector_learning.learn(observations, prior_mean)
        kernel = scales.kernel.with_scales(given.length_scale, given.signal_std)
        mean = tuple(prior_mean.tolist())
        errors = _lasting_errors(observations, scales)
        if errors is None:
            return Learned(cls(kernel, given.noise_std or scales.white_std, mean))
        total = np.sqrt(scales.white_std**2 + errors.in_magnitude)
        noise_std = given.noise_std or rounded(total)
        return Learned(cls(kernel, noise_std, mean, errors.scaled(noise_std / total)))

    def relearned(self, evidence: Evidence, given: KernelSettings) -> VectorModel:
        return self

    def covariance(self, a: Floats, b: Floats) -> Floats:
        return self.kernel.covariance(a, b)

    def prior_covariance(self, points: Floats) -> Floats:
        return self.kernel.at_points(points)

    def slopes(self, points: Floats, sources: Floats, weights: Floats) -> tuple[Floats, Floats]:
        both = self.kernel.slopes(points, sources, weights.reshape(-1, 3))
        return both[..., 0], both[..., 1:]

    def turned(self, values: Floats, rotations: Floats) -> Floats:
        vectors = values.reshape(len(values), -1, 3) + self.mean
        return (vectors @ rotations.transpose(0, 2, 1) - self.mean).reshape(values.shape)

    def turn_response(self, values: Floats) -> Floats:
        # A pose that is really turned further by t makes the field B read as B - t x B.
        vectors = values.reshape(len(values), -1, 1, 3) + self.mean
        return np.cross(np.eye(3), vectors).reshape(*values.shape, 3)

    def magnitude(self, mean: Floats) -> tuple[Floats, Floats]:
        vectors = mean + self.mean
        magnitudes = np.linalg.norm(vectors, axis=1)
        return magnitudes, vectors / np.maximum(magnitudes, 1e-300)[:, None]

    def set_apart(self, points: Floats) -> Floats:
        return self.kernel.set_apart(points)

    def to_header(self) -> dict[str, Any]:
        return {"hyperparameters": asdict(self.hyperparameters), "vector": asdict(self)}

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> VectorModel:
        stored, kernel = header["vector"], header["vector"]["kernel"]
        levels = Levels(
            _numbers(kernel["levels"]["middles"]), float(kernel["levels"]["half_thickness"])
        )
        layers = tuple(Layer(*_numbers([k["height"], k["std"]])) for k in kernel["layers"])
        bumps = (k := kernel["bumps"]) and Bumps(*_numbers([k["length"], k["std"]]))
        trend = (k := kernel.get("trend")) and Trend(
            _numbers([k["length"]])[0], _numbers([k["std"]])[0], _numbers(k["strength"])
        )
        errors = (k := stored["lasting"]) and LastingErrors(
            tuple(map(_numbers, k["root"])),
            *_numbers([k["repeats"], k["in_magnitude"], k.get("length", LENGTH)]),
        )
        noise_std, *mean = _numbers([stored["noise_std"], *stored["mean"]])
        model = cls(VectorKernel(levels, layers, bumps, trend), noise_std, tuple(mean), errors)
        positive = [
            noise_std,
            len(levels.middles),
            len(layers) + bool(bumps),
            *np.diff(levels.middles),
        ]
        positive += [abs(layer.height) - levels.half_thickness for layer in layers]
        positive += [v for term in (*layers, bumps) if term for v in (term.std, term.length_scale)]
        positive += [trend.length, trend.variance] if trend else []
        positive += (
            [noise_std**2 - errors.in_magnitude, errors.repeats, errors.length] if errors else []
        )
        fits = len(mean) == 3 and (not errors or np.shape(errors.root) == (3, 3))
        fits &= not trend or len(trend.strength) == 3
        if not (fits and levels.half_thickness >= 0 and min(positive) > 0):
            raise ValueError("the vector model's values are not valid")
        return model


def _lasting_errors(
    observations: Observations, scales: vector_learning.VectorScales
) -> LastingErrors | None:
    covariance = scales.lasting_covariance
    if not covariance.any():
        return None
    steps = np.diff(travel_along(observations.centres))
    step = max(float(np.median(steps)), _SHORTEST_STEP) if len(steps) else np.inf
    # As much white noise as they hold at the field's scale.
    repeats = max(
        min(scales.lasting_length, max(LENGTH, scales.kernel.length_scale)) / 2 / step, 1.0
    )
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0.0))
    return LastingErrors(
        tuple(map(tuple, root.tolist())), repeats, scales.in_magnitude, scales.lasting_length
    )


def _numbers(stored: Sequence[Any]) -> tuple[float, ...]:
    numbers = tuple(map(float, stored))
    if not np.isfinite(numbers).all():
        raise ValueError("the vector model holds a value that is not finite")
    return numbers
