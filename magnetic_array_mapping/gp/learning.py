"""Hyperparameters by marginal likelihood, on a few bounded patches of the survey.

Each model brings the likelihood of one patch. The rest is the same for all models.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..common.resources import parallel_map, single_threaded_blas
from .noise import Observations
from .patches import spread_seeds, thinned_patch

CLEAR_GAIN = 4.0
"""In log likelihood, for a term to count as real: chance gives that to one term in 400."""
LEAST_SIGNAL = 1e-3  # microtesla, when all readings are equal

_PATCHES = 8  # spread along the path, so that no single room decides
_GUESS_FRAMES, _GUESS_LAGS, _GUESS_BINS = 1000, 40, 60  # the first guess needs only a factor of two
_FALLBACK_LENGTH = 0.5  # metres, when all readings were taken at one spot
# One sensor cannot tell its noise from pose error, and the likelihood may find none at all. This
# share of the pose error's effect is kept, or readings on flat field would count as exact.
_HIDDEN_NOISE = 0.3
_CLIMB = {"maxiter": 40, "ftol": 1e-6, "gtol": 1e-3}  # to about a percent of each value


class PatchLikelihood(Protocol):
    values: Floats

    def cost_and_gradient(self, values: Floats) -> Floats:
        """The negative log likelihood, then its derivatives by the logs of the values."""


def pick_patches(observations: Observations, radius: float, size: int) -> list[tuple[Ints, Ints]]:
    """The frame and sensor numbers of about `size` readings, for each patch."""
    seeds = spread_seeds(observations.centres, _PATCHES, radius / 2)
    return [thinned_patch(observations, seed, radius, size) for seed in seeds]


def cost(patches: Sequence[PatchLikelihood], values: Floats) -> float:
    return float(sum(parallel_map(lambda patch: patch.cost_and_gradient(values)[0], patches)))


def maximise(
    patches: Sequence[PatchLikelihood],
    values: Floats,
    is_free: Bools,
    lowest: Floats,
    highest: Floats,
) -> Floats:
    """The likeliest positive values within their bounds, climbing from `values`."""
    from scipy.optimize import minimize  # slow to import, and not needed to read a map

    values = values.copy()
    count = sum(len(patch.values) for patch in patches)

    def objective(logs: Floats) -> tuple[float, Floats]:
        values[is_free] = np.exp(logs)
        total = sum(parallel_map(lambda patch: patch.cost_and_gradient(values), patches))
        return total[0] / count, total[1:][is_free] / count  # type: ignore[index]

    bounds = np.log([lowest[is_free], highest[is_free]])
    start = np.clip(np.log(values[is_free]), *bounds)
    with single_threaded_blas():
        best = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds.T, options=_CLIMB
        )
    values[is_free] = np.exp(best.x)
    return values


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
