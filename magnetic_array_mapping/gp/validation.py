"""Widens the variance until it holds on stretches of the path that were left out.

Readings along one pass share errors of height, heading, timing and calibration. The model counts
them as independent, so on real data it grows sure of errors that another pass will not repeat.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ..arrays import Floats
from ..common.forking import pure_map
from ..poses.travel import travel_along
from .evidence import Evidence
from .held_out import Misses, Patch, hold_out
from .model import FieldModel
from .patches import nearest_frames, spread_seeds

BAND = 1.959964  # standard deviations that hold 95% of a normal distribution

_FIRST_PATCHES, _PATCHES = 12, 64  # a few are enough to pass a right model
_PATCH_RADIUS = 6.0  # length scales: a halo around the longest stretch's middle
_PATCH_VALUES, _SENSORS_A_FRAME = 600, 3  # a patch is solved exactly, in a few milliseconds
_LONGEST_STRETCH = 8.0  # length scales
_COVERAGE = 0.95
_ENOUGH_COVERAGE = 0.925  # a right model lands above this, despite the sample's luck
_LEAST_READINGS = 100  # with fewer, the 5% outside the band are too few to count
_MAPPED = 0.25  # of the detail's variance; above it, a reading tests the prior and not the map
_BEST_KNOWN = 300  # readings
_FREEDOM = 5.0  # of the Student-t whose likelihood sets the widening's proportions


@dataclass(frozen=True)
class Widening:
    scale: float = 1.0
    """On the posterior variance, fading out as that nears the prior's."""
    floor_std: float = 0.0
    shift_std: float = 0.0
    """Metres by which a whole pass may be misplaced; it shows through the field's gradient."""

    def apply(
        self, variance: Floats, slope: Floats | float, prior_variance: Floats | float
    ) -> Floats:
        scaled = self.scale * variance / (1 + (self.scale - 1) * variance / prior_variance)
        return scaled + self.floor_std**2 + (self.shift_std * slope) ** 2


@dataclass(frozen=True)
class Validation:
    widening: Widening = Widening()
    channel_widening: Widening = Widening()
    """For the components of a vector, which also suffer from errors of orientation."""
    coverage: float | None = None
    """The share of held-out magnitudes inside the 95% band before it is widened."""
    delivered: float | None = None
    """Their share inside the band that the map gives, with the sensors' noise and no more. It is
    what `magmap evaluate` should find on another walk."""


def validate(evidence: Evidence, model: FieldModel) -> Validation:
    length = model.resolution
    detail = (length / model.hyperparameters.length_scale) ** 2
    per_frame = min(_SENSORS_A_FRAME, evidence.points.shape[1])
    most, travel = _PATCH_VALUES // per_frame, travel_along(evidence.centres)

    def misses_around(seed: int) -> tuple[Misses, Misses]:
        frames = nearest_frames(evidence.centres, seed, _PATCH_RADIUS * length, most=most)
        frames = frames[:: -(-len(frames) * evidence.channels // (most + 100))]
        patch = Patch.of(evidence, frames, per_frame, length, _LONGEST_STRETCH)
        return hold_out(patch.solved(evidence, model, travel), model, patch.stretches)

    parts: list[tuple[Misses, Misses]] = []
    # Errors that last show that the model is only roughly right, so luck is no excuse.
    enough = _COVERAGE if model.lasting else _ENOUGH_COVERAGE
    for count in (_FIRST_PATCHES, _PATCHES // evidence.channels):
        seeds = spread_seeds(evidence.centres, count, _PATCH_RADIUS * length / 4)
        parts += pure_map(misses_around, seeds[len(parts) :])
        both = [_on_mapped_floor(Misses.join(kind), detail) for kind in zip(*parts, strict=True)]
        coverages = [_coverage(misses, Widening()) for misses in both]
        if all(coverage is not None and coverage >= enough for coverage in coverages):
            break
    widening = _fitted(both[0], enough)
    of_channels = _fitted(both[1], enough) if model.shape else widening
    as_scored = replace(both[0], noise=np.full(len(both[0]), model.hyperparameters.noise_std**2))
    return Validation(widening, of_channels, coverages[0], _coverage(as_scored, widening))


def _on_mapped_floor(misses: Misses, detail: float) -> Misses:
    """Where the `detail`'s share of the prior is mapped; in a noisy survey, the better known."""
    shares = np.sort(misses.variance / misses.prior)
    least = min(shares[min(len(shares) - 1, _BEST_KNOWN)], _MAPPED) if len(shares) else 0.0
    return misses[misses.variance < max(_MAPPED * detail, least) * misses.prior]


def _widened(misses: Misses, widening: Widening) -> Floats:
    return widening.apply(misses.variance, misses.slope, misses.prior) + misses.noise


def _coverage(misses: Misses, widening: Widening) -> float | None:
    if len(misses) < _LEAST_READINGS:
        return None
    return float(np.mean(misses.error**2 <= BAND**2 * _widened(misses, widening)))


def _fitted(misses: Misses, enough: float) -> Widening:
    """A heavy-tailed likelihood sets the three parts' proportions, and the coverage their size."""
    if (plain := _coverage(misses, Widening())) is None or plain >= enough:
        return Widening()
    from scipy.optimize import minimize  # slow to import, and not needed to read a map

    floor = np.sqrt(np.median(misses.noise))
    units = np.array([1.0, floor, floor / max(misses.slope.mean(), 1e-12)])

    def of_parts(parts: Floats) -> Widening:
        return Widening(1 + parts[0], *(np.sqrt(parts[1:]) * units[1:]))

    def cost(logs: Floats) -> float:
        variances = _widened(misses, of_parts(np.exp(logs)))
        tails = (_FREEDOM + 1) * np.log1p(misses.error**2 / variances / _FREEDOM)
        return float(np.mean(np.log(variances) + tails) / 2)

    best = np.exp(minimize(cost, np.zeros(3), method="L-BFGS-B", bounds=[(-6, 9)] * 3).x)
    candidates = [of_parts(best * size) for size in np.geomspace(0.25, 100, 150)]
    holding = (w for w in candidates if (_coverage(misses, w) or 0.0) >= _COVERAGE)
    return Widening(*(float(f"{v:.3g}") for v in astuple(next(holding, candidates[-1]))))
