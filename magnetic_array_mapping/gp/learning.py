"""Hyperparameters by marginal likelihood, on a few bounded patches of the survey.

Each model brings the likelihood of one patch. The rest is the same for all models.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..common.forking import pure_map
from ..common.resources import single_threaded_blas
from ..moved import former_names
from .noise import Observations
from .patches import spread_seeds, thinned_patch
from .scoring import NEGLIGIBLE_GAIN, Terms, climb

CLEAR_GAIN = 4.0
"""In log likelihood, for a term to count as real: chance gives that to one term in 400."""
LEAST_SIGNAL = 1e-3  # microtesla, when all readings are equal

_PATCHES = 8  # spread along the path, so that no single room decides
_WIDER, _WIDENINGS, _WIDE_PATCHES = 3.0, 2, 3  # the radius grows so much, so often, for so many
_GUESS_FRAMES, _GUESS_LAGS, _GUESS_BINS = 1000, 40, 60  # the first guess needs only a factor of two
_FALLBACK_LENGTH = 0.5  # metres, when all readings were taken at one spot
# One sensor cannot tell its noise from pose error, and the likelihood may find none at all. This
# share of the pose error's effect is kept, or readings on flat field would count as exact.
_HIDDEN_NOISE = 0.3


class PatchLikelihood(Protocol):
    def terms(self, values: Floats) -> Terms: ...


def pick_patches(observations: Observations, radius: float, size: int) -> list[tuple[Ints, Ints]]:
    """The frame and sensor numbers of about `size` readings, for each patch."""
    seeds = spread_seeds(observations.centres, _PATCHES, radius / 2)
    return [thinned_patch(observations, seed, radius, size) for seed in seeds]


def wider_patches(observations: Observations, radius: float, size: int) -> list[tuple[Ints, Ints]]:
    """Patches of as many readings that grow from `radius` until they span the survey. Only these
    show the field's long waves, and the errors that last long."""
    patches: list[tuple[Ints, Ints]] = []
    extent = float(np.linalg.norm(np.ptp(observations.centres, axis=0)))
    for _ in range(_WIDENINGS):
        if (radius := _WIDER * radius) > extent:
            break
        seeds = spread_seeds(observations.centres, _WIDE_PATCHES, radius)
        patches += [thinned_patch(observations, seed, radius, size) for seed in seeds]
    return patches


def summed_terms(patches: Sequence[PatchLikelihood], values: Floats) -> Terms:
    costs, gradients, curvatures = zip(
        *pure_map(lambda patch: patch.terms(values), patches), strict=True
    )
    return sum(costs), np.sum(gradients, axis=0), np.sum(curvatures, axis=0)


def maximise(
    patches: Sequence[PatchLikelihood],
    values: Floats,
    is_free: Bools,
    bounds: Floats,
    negligible_gain: float = NEGLIGIBLE_GAIN,
) -> tuple[Floats, float]:
    """The likeliest positive values within their (2, k) bounds, and the cost there."""
    with single_threaded_blas():
        return climb(partial(summed_terms, patches), values, is_free, bounds, negligible_gain)


def rounded(value: float) -> float:
    """To four digits, so that the reported values are the ones used."""
    return float(f"{value:.4g}")


def least_noise(observations: Observations, typical_gradient: float) -> float:
    """A floor under the learned noise, which only a survey with one sensor needs."""
    if observations.reading_count != len(observations):
        return 0.0
    return (
        _HIDDEN_NOISE * float(np.median(observations.shift_variances())) ** 0.5 * typical_gradient
    )


def correlation_length(observations: Observations) -> float:
    """A first guess: the distance over which the readings' correlation falls to exp(-1/2)."""

    def frame_means(frames: Ints) -> Floats:
        return np.nanmean(observations.by_sensor()[frames], axis=1)

    count, centres = len(observations), observations.centres
    firsts = np.unique(np.linspace(0, count - 1, _GUESS_FRAMES).astype(int))
    means = frame_means(firsts)
    distances, differences = [], []
    for lag in np.unique(np.geomspace(1, max(1, count - 1), _GUESS_LAGS).astype(int)):
        seconds = (firsts + lag) % count
        distances.append(np.linalg.norm(centres[seconds] - centres[firsts], axis=1))
        differences.append(((frame_means(seconds) - means) ** 2).sum(axis=1))
    distance, difference = np.concatenate(distances), np.concatenate(differences)
    order = np.argsort(distance, kind="stable")
    enough = 2 * (1 - np.exp(-0.5)) * means.var(axis=0).sum()
    for group in np.array_split(order, min(_GUESS_BINS, len(order))):
        if difference[group].mean() >= enough and distance[group].mean() > 1e-3:
            return float(min(distance[group].mean(), 100.0))
    return _FALLBACK_LENGTH


__getattr__ = former_names(__name__)
