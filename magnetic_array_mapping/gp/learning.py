"""Hyperparameters by marginal likelihood, on a few bounded patches of the survey.

Between two frames the kernel is averaged over their relative pose error, which widens it and
lowers it; within a frame it is left alone. Pose error is then neither taken for sensor noise nor
for a longer length scale, however large it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats, Ints
from ..common.resources import parallel_map, single_threaded_blas
from .models.squared_exponential import Hyperparameters
from .noise import Observations
from .patches import spread_seeds, thinned_patch
from .solvers.linalg import inverse_root

_PATCHES = 8
_PATCH_READINGS = 240
_PATCH_RADIUS = 4.0  # length scales
_CLEAR_GAIN = 4.0  # in log likelihood, for offsets to count as real
_FALLBACK_LENGTH = 0.5  # metres, when all readings were taken at one spot
_LEAST_SIGNAL = 1e-3  # microtesla, when all readings are equal
# One sensor cannot tell its noise from pose error, and the likelihood may find none at all. This
# share of the pose error's effect is kept, or readings on flat field would count as exact.
_HIDDEN_NOISE = 0.3

Given = tuple[float | None, float | None, float | None]


@dataclass(frozen=True)
class Learned:
    hyperparameters: Hyperparameters
    offset_std: float
    """Of the sensors' constant offsets; 0 unless asked for and clearly there."""


def learn(
    observations: Observations,
    given: Given = (None, None, None),
    drift_variance: Floats | None = None,
    with_offsets: bool = False,
) -> Learned:
    """Learn those of (length_scale, signal_std, noise_std) that are None.

    `drift_variance` is each frame's horizontal drift since the start, in square metres.
    """
    spread = max(float(np.sqrt(np.nanmean(observations.values**2))), _LEAST_SIGNAL)
    is_free = np.array([value is None for value in given] + [with_offsets])
    guess = (given[0] or _correlation_length(observations), spread, 0.1 * spread)
    values = np.array([*(g or v for g, v in zip(given, guess, strict=True)), 0.0])
    values[3] = 0.5 * values[2] * with_offsets
    lowest = np.array([max(values[0] / 30, 1e-3), spread / 30, spread / 1000, spread / 1e4])
    highest = np.array([min(values[0] * 30, 1e3), spread * 10, spread * 3, spread * 3])
    for _ in range(3 if is_free.any() else 0):
        radius = _PATCH_RADIUS * values[0]
        patches = [
            _Patch(observations, *thinned_patch(observations, seed, radius, _PATCH_READINGS),
                   drift_variance)
            for seed in spread_seeds(observations.centres, _PATCHES, radius / 2)
        ]  # fmt: skip
        values = _maximise(patches, values, is_free, lowest, highest)
        if 0.5 < _PATCH_RADIUS * values[0] / radius < 2:
            break  # the patches were of a fitting size
    if (
        with_offsets
        and _cost(patches, values * [1, 1, 1, 0]) < _cost(patches, values) + _CLEAR_GAIN
    ):
        values[3] = 0.0
    if is_free[2] and observations.reading_count == len(observations):
        values[2] = max(values[2], _HIDDEN_NOISE * _pose_noise(observations, *values[:2]))
    # Four digits, so that the reported values are the ones used.
    rounded = [float(f"{v:.4g}" if free else v) for v, free in zip(values, is_free, strict=True)]
    return Learned(Hyperparameters(*rounded[:3]), rounded[3])


def _cost(patches: Sequence[_Patch], values: Floats) -> float:
    return float(sum(parallel_map(lambda patch: patch.cost_and_gradient(values)[0], patches)))


def _pose_noise(observations: Observations, length_scale: float, signal_std: float) -> float:
    """The typical error that a pose error causes in a reading."""
    roots = observations.pose_roots * observations.reach()[..., None]
    return float(np.sqrt(np.median((roots**2).sum(axis=(1, 2))))) * signal_std / length_scale


def _maximise(
    patches: Sequence[_Patch], values: Floats, is_free: Floats, lowest: Floats, highest: Floats
) -> Floats:
    values = values.copy()
    count = sum(len(patch.values) for patch in patches)

    def objective(logs: Floats) -> tuple[float, Floats]:
        values[is_free] = np.exp(logs)
        total = sum(parallel_map(lambda patch: patch.cost_and_gradient(values), patches))
        return total[0] / count, total[1:][is_free] / count  # type: ignore[index]

    bounds = np.log([lowest[is_free], highest[is_free]])
    start = np.clip(np.log(values[is_free]), *bounds)
    with single_threaded_blas():
        options = {"maxiter": 40, "ftol": 1e-6, "gtol": 1e-3}
        best = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds.T, options=options
        )
    values[is_free] = np.exp(best.x)
    return values


class _Patch:
    def __init__(
        self, observations: Observations, frames: Ints, sensors: Ints, drift: Floats | None
    ) -> None:
        self.values = observations.values[frames, sensors]
        arms, roots = observations.arms[frames, sensors], observations.pose_roots[frames]
        points = observations.centres[frames] - observations.centres[frames[0]] + arms
        shifts = roots[:, :3] + np.cross(roots[:, 3:], arms[..., None], axis=1)
        variances = (shifts**2).sum(axis=2).T
        self._squared = (points.T[:, None] - points.T[:, :, None]) ** 2
        self._blur = (variances[:, None] + variances[:, :, None]) * (frames[:, None] != frames)
        if drift is not None:
            self._blur[:2] += np.abs(drift[frames, None] - drift[frames])
        if not self._squared[2].any():
            # Across a flat survey the mean has no slope, so the noise model sees no error there.
            self._squared, self._blur = self._squared[:2], self._blur[:2]
        self._same_sensor = (sensors[:, None] == sensors).astype(float)

    def cost_and_gradient(self, values: Floats) -> Floats:
        """The negative log likelihood, then its derivatives by the logs of the four values."""
        length, signal, noise, offset = values**2
        sharpness = length / (length + self._blur)
        distances = self._squared * (sharpness / length)
        kernel = np.exp(-0.5 * np.minimum(distances.sum(axis=0), 160.0))
        kernel *= signal * np.sqrt(sharpness.prod(axis=0))
        distances -= 1
        by_length = np.einsum("kij,kij->ij", distances, sharpness) + len(sharpness)
        covariance = kernel + offset * self._same_sensor
        covariance.flat[:: len(kernel) + 1] += noise + 1e-10 * signal
        root = inverse_root(covariance)
        whitened = root @ self.values
        alpha = root.T @ whitened
        weight = root.T @ root - np.outer(alpha, alpha)
        kernel *= weight
        return np.array([
            whitened @ whitened / 2 - np.log(root.diagonal()).sum(),
            np.vdot(kernel, by_length) / 2,
            kernel.sum(),
            noise * np.trace(weight),
            offset * np.vdot(weight, self._same_sensor),
        ])  # fmt: skip


def _correlation_length(observations: Observations) -> float:
    """A first guess: the distance over which the readings' correlation falls to exp(-1/2)."""
    firsts = np.unique(np.linspace(0, len(observations) - 1, 1000).astype(int))
    sample = observations.centres[firsts], np.nanmean(observations.values[firsts], axis=1)
    distances, differences = [], []
    for lag in np.unique(np.geomspace(1, max(1, len(observations) - 1), 40).astype(int)):
        seconds = (firsts + lag) % len(observations)
        distances.append(np.linalg.norm(observations.centres[seconds] - sample[0], axis=1))
        differences.append((np.nanmean(observations.values[seconds], axis=1) - sample[1]) ** 2)
    distance, difference = np.concatenate(distances), np.concatenate(differences)
    order = np.argsort(distance, kind="stable")
    enough = 2 * (1 - np.exp(-0.5)) * sample[1].var()
    for group in np.array_split(order, min(60, len(order))):
        if difference[group].mean() >= enough and distance[group].mean() > 1e-3:
            return float(min(distance[group].mean(), 100.0))
    return _FALLBACK_LENGTH
