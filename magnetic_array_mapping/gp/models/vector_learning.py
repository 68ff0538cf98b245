"""Learns the vector model's layers, bumps, trend and noise, and drops the terms that are not there.

Real readings share errors along the path, from late stamps, a bias or a wrong heading. Those get a
term of their own, or they would be learned as detail of the field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...common.resources import parallel_map
from ...poses.travel import travel_along
from .. import lasting, learning
from ..noise import Observations
from .levels import Levels
from .potentials import Bumps, Layer
from .trend import Trend
from .vector_kernel import NEAREST_STEEL, VectorKernel
from .vector_patch import (
    DISTANCES,
    LASTING,
    LASTING_LENGTH,
    NOISE,
    STRENGTHS,
    TREND,
    TREND_LENGTH,
    VectorPatch,
    error_shapes,
    terms_of,
)

_PATCH_READINGS = 108
_PATCH_RADIUS = 4.0  # length scales
_ROOM = 1.5  # metres; a finer trend would excuse vectors that break the physics, as wrong axes do
_BUILDING = 10.0  # metres across a survey; in a smaller one, a trend is only a constant
_NEGLIGIBLE_GAIN = 0.15  # in log likelihood; terms that are not there would fade for long


@dataclass(frozen=True)
class VectorScales:
    kernel: VectorKernel
    white_std: float
    lasting_covariance: Floats
    lasting_length: float
    in_magnitude: float
    """The variance of the lasting errors that are no turns, and so change a magnitude."""


def learn(observations: Observations, prior_mean: Floats) -> VectorScales:
    heights = observations.points[..., 2]
    levels = Levels.of(heights[np.isfinite(observations.by_sensor()[..., 0])])
    travel = travel_along(observations.centres)
    is_on_level = np.abs(levels.nearest(heights)[1]).min(axis=1) <= levels.half_thickness + 1e-9
    if not is_on_level.all():
        observations, travel = observations[is_on_level], travel[is_on_level]

    length = min(max(learning.correlation_length(observations), 0.2), 1.5)  # indoors it is so
    picked = learning.pick_patches(observations, _PATCH_RADIUS * length, _PATCH_READINGS)
    picked += learning.wider_patches(observations, _PATCH_RADIUS * length, _PATCH_READINGS)
    patches = [
        VectorPatch(observations, prior_mean, frames, sensors, travel[frames], levels)
        for frames, sensors in picked
    ]
    values, bounds = _first_guess(observations, prior_mean, length)
    bounds[:, LASTING_LENGTH] = lasting.LENGTH, lasting.longest_shown(observations.centres, travel)
    extent = float(np.linalg.norm(np.ptp(observations.centres, axis=0)))
    values[TREND] *= extent > _BUILDING
    is_free = values > 0
    is_free[TREND_LENGTH] = extent > _BUILDING
    values = learning.maximise(patches, values, is_free, bounds, _NEGLIGIBLE_GAIN)[0]
    values = np.array([learning.rounded(value) for value in _pruned(patches, values)])

    kernel = _kernel(values, levels, prior_mean)
    least = learning.least_noise(observations, kernel.signal_std / kernel.length_scale)
    variances = values[LASTING] ** 2
    return VectorScales(
        kernel,
        learning.rounded(max(values[NOISE], least)),
        np.tensordot(variances, error_shapes(prior_mean), 1),
        float(values[LASTING_LENGTH]),
        float(variances[0] + variances[1] * prior_mean @ prior_mean),
    )


def _first_guess(
    observations: Observations, prior_mean: Floats, length: float
) -> tuple[Floats, Floats]:
    """The values, and their (2, k) bounds."""
    spread = max(float(np.sqrt(np.nanmean(observations.values**2))), learning.LEAST_SIGNAL)
    share = spread / max(float(np.linalg.norm(prior_mean)), spread)  # of the field, that is so much
    units, values = np.ones((2, TREND_LENGTH + 1))
    units[DISTANCES], values[DISTANCES] = length, [1.0, 3.0, 3.0, 1.2]
    units[STRENGTHS], values[STRENGTHS] = spread, [0.5, 0.5, 0.3, 0.1]
    units[NOISE], values[NOISE] = spread, 0.05
    units[LASTING], values[LASTING] = [spread, share, share, share], [0.05, 0.03, 0.05, 0.1]
    units[TREND], values[TREND] = [spread, share], 0.2
    units[TREND_LENGTH], values[TREND_LENGTH] = _ROOM, 3.0
    lowest, highest = units / 1e4, 20 * units
    lowest[DISTANCES], lowest[NOISE], lowest[TREND_LENGTH] = NEAREST_STEEL, spread / 1e3, _ROOM
    # Finer bumps cannot be told from noise, and longer waves are the layers' or the trend's.
    lowest[DISTANCES[-1]], highest[DISTANCES[-1]] = max(length / 4, NEAREST_STEEL), 3 * length
    return units * values, np.array([lowest, highest])


def _kernel(values: Floats, levels: Levels, prior_mean: Floats) -> VectorKernel:
    terms = [term for term in terms_of(values, levels) if term.std]
    layers = tuple(term for term in terms if isinstance(term, Layer))
    bumps = next((term for term in terms if isinstance(term, Bumps)), None)
    std, share = values[TREND].tolist()
    trend = Trend(float(values[TREND_LENGTH]), std, tuple((share * prior_mean).tolist()))
    return VectorKernel(levels, layers, bumps, trend if std or share else None)


def _pruned(patches: list[VectorPatch], values: Floats) -> Floats:
    """Without the terms that the likelihood hardly misses. The strongest always stays."""
    strongest, least = STRENGTHS[int(np.argmax(values[STRENGTHS]))], _cost(patches, values)
    optional = {*STRENGTHS, *LASTING, *TREND} - {strongest}
    for index in sorted(filter(values.__getitem__, optional), key=values.__getitem__):
        without = np.where(np.arange(len(values)) == index, 0.0, values)
        if (cost := _cost(patches, without)) < least + learning.CLEAR_GAIN:
            values, least = without, cost
    return values


def _cost(patches: list[VectorPatch], values: Floats) -> float:
    return sum(parallel_map(lambda patch: patch.cost(values), patches))
