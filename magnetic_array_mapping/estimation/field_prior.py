"""The prior of the field and its noise within one neighbourhood, for many neighbourhoods at once.

It is the map's kind of prior, but has no levels: heights count from each neighbourhood's own,
because odometry may drift in height.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from typing import Any, get_args

import numpy as np

from ..arrays import Floats
from ..common.numerics import LOWEST_EXPONENT
from ..gp.lasting import LENGTH
from ..gp.model import FieldModel
from ..gp.models.potentials import Bumps, Layer, Pairs
from ..gp.models.trend import Trend
from ..gp.models.vector import VectorModel

_CLEARANCE = 0.6  # of the way to a layer, which no height passes: its variance has no bound there
_NEGLIGIBLE = 0.01  # of the variance of the field's gradient, and of its curvature


@dataclass(frozen=True)
class Bell:
    """The squared-exponential kernel of a magnitude."""

    length_scale: float
    std: float

    @property
    def variance(self) -> float:
        return self.std**2

    def parts(self, pairs: Pairs) -> Floats:
        squared = pairs.squared + (pairs.first_height - pairs.second_height) ** 2
        exponent = np.maximum(squared * (-0.5 / self.length_scale**2), LOWEST_EXPONENT)
        return self.variance * np.exp(exponent)[None]


@dataclass(frozen=True)
class Eddies(Bell):
    """The same for each axis of a vector. It has a curl, as the readings of skewed axes do."""

    def parts(self, pairs: Pairs) -> Floats:
        return np.multiply.outer([1.0, 0.0, 0.0, 0.0, 1.0], super().parts(pairs)[0])


Source = Layer | Bumps | Bell | Eddies


@dataclass(frozen=True)
class FieldPrior:
    sources: tuple[Source, ...]
    noise_std: float
    """Of one reading."""
    shared_stds: tuple[float, ...]
    """Of what readings share: a level over the whole neighbourhood, an error of one frame, and one
    that lasts along the path. Vectors also have lasting errors of tilt and heading, in radians."""

    @classmethod
    def guessed(cls, channels: int, length_scale: float, signal_std: float) -> FieldPrior:
        """With a source of each kind, for learning to start from."""
        noise, length, std = 0.1 * signal_std, length_scale, signal_std
        if channels == 1:
            bells = Bell(length, std), Bell(length / 2, std / 5)
            return cls(bells, noise, (std / 2, noise / 3, noise))
        layers = (
            Layer(-1.3 * length, std / 2),
            Layer(-3 * length, std / 2),
            Layer(3 * length, noise),
        )
        shared = std / 2, noise / 3, noise / 2, 0.002, 0.004
        return cls((*layers, Bumps(1.2 * length, std / 5), Eddies(length, noise)), noise, shared)

    @classmethod
    def of(cls, model: FieldModel) -> FieldPrior:
        """A map's own prior."""
        scales = model.hyperparameters
        if not isinstance(model, VectorModel):
            bell = Bell(scales.length_scale, scales.signal_std)
            return cls((bell,), scales.noise_std, (0.0, 0.0, 0.0))
        white, shared = model.noise_std**2, np.zeros(3)
        if model.lasting is not None:
            own, field = model.lasting.in_magnitude, max(float(np.linalg.norm(model.mean)), 1.0)
            turning = max(np.trace(model.lasting.covariance) - 3 * own, 0.0) / 2 / field**2
            white, shared = white - own, np.sqrt([own, turning, turning])
        # In a neighbourhood, the trend is a part of the constant that all its readings share.
        sources = tuple(term for term in model.kernel.terms if not isinstance(term, Trend))
        return cls(sources, white**0.5, (scales.signal_std / 2, 0.0, *shared.tolist()))

    def to_header(self) -> dict[str, Any]:
        sources = [[type(source).__name__, *astuple(source)] for source in self.sources]
        return {
            "sources": sources,
            "noise_std": self.noise_std,
            "shared_stds": list(self.shared_stds),
        }

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> FieldPrior:
        """Raises KeyError, TypeError or ValueError if the header is not valid."""
        kinds = {kind.__name__: kind for kind in get_args(Source)}
        sources = tuple(
            kinds[name](float(size), float(std)) for name, size, std in header["sources"]
        )
        prior = cls(sources, float(header["noise_std"]), tuple(map(float, header["shared_stds"])))
        if len(prior.shared_stds) != prior.channels + 2 or not np.isfinite(prior.length_scale):
            raise ValueError("the estimator's prior is not valid")
        return prior

    @property
    def channels(self) -> int:
        return 1 if type(self.sources[0]) is Bell else 3

    @property
    def length_scale(self) -> float:
        """That of the sources which make most of the gradient."""
        lengths = np.log([source.length_scale for source in self.sources])
        return float(np.exp(np.average(lengths, weights=self._variances(1))))

    @property
    def signal_std(self) -> float:
        return float(np.sqrt(self._variances(0).sum()))

    @property
    def curl_share(self) -> float:
        """Of the variance of the gradient, the part that no magnetic field in air could have."""
        variances = self._variances(1)
        return float(variances @ [type(s) is Eddies for s in self.sources] / variances.sum())

    @property
    def heading_rate(self) -> float:
        """The drift per root metre that is as rough as the readings' lasting error of heading."""
        return self.shared_stds[4] * (2 / LENGTH) ** 0.5 if self.channels == 3 else 0.0

    @property
    def error_std(self) -> float:
        """Of a reading, without what turning adds."""
        return float(np.linalg.norm([self.noise_std, *self.shared_stds[1:3]]))

    def with_lasting_noise(self, std: float) -> FieldPrior:
        """Learning leaves one of zero at zero."""
        return replace(self, shared_stds=(*self.shared_stds[:2], std, *self.shared_stds[3:]))

    def pruned(self) -> FieldPrior:
        """Without the sources that hardly show, as each costs time."""
        shares = np.max([(v := self._variances(order)) / v.sum() for order in (1, 2)], axis=0)
        kept = (s for s, share in zip(self.sources, shares, strict=True) if share > _NEGLIGIBLE)
        return replace(self, sources=tuple(kept))

    def parts(self, pairs: Pairs) -> Floats:
        """The kernel's five numbers for each pair of points, or its one for magnitudes."""
        total = parts_of(self.sources[0], pairs)
        for source in self.sources[1:]:
            total += parts_of(source, pairs)
        return total

    def correlation(self, squared: Floats) -> Floats:
        """Of the field at these squared distances, as the mean over its channels."""
        level, distances = np.zeros(1), np.r_[0.0, squared.ravel()]
        parts = self.parts(Pairs(distances, level, level))
        trace = parts[0] if self.channels == 1 else 2 * parts[0] + distances * parts[1] + parts[4]
        return np.asarray(trace[1:] / trace[0]).reshape(squared.shape)

    def _variances(self, order: int) -> Floats:
        """Of each source's derivative of this order."""
        return np.array([s.variance / s.length_scale ** (2 * order) for s in self.sources])


def parts_of(source: Source, pairs: Pairs) -> Floats:
    if isinstance(source, Layer):
        limit = _CLEARANCE * abs(source.height)
        heights = (limit * np.tanh(h / limit) for h in (pairs.first_height, pairs.second_height))
        pairs = Pairs(pairs.squared, *heights)
    return source.parts(pairs)
