"""Learns the magnitude model's length scale, signal and noise.

Between two frames the kernel is averaged over their relative pose error, which widens it and
lowers it; within a frame it is left alone. Pose error is then neither taken for sensor noise nor
for a longer length scale, however large it is.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from .. import learning
from ..model import Hyperparameters
from ..noise import Observations
from ..solvers.linalg import inverse_root

_PATCH_READINGS = 240
_PATCH_RADIUS = 4.0  # length scales

Given = tuple[float | None, float | None, float | None]


def learn(
    observations: Observations,
    given: Given = (None, None, None),
    drift_variance: Floats | None = None,
    with_biases: bool = False,
) -> tuple[Hyperparameters, float]:
    """Those of (length_scale, signal_std, noise_std) that are None, and the sensors' bias_std."""
    spread = max(float(np.sqrt(np.nanmean(observations.values**2))), learning.LEAST_SIGNAL)
    is_free = np.array([value is None for value in given] + [with_biases])
    guess = (given[0] or learning.correlation_length(observations), spread, 0.1 * spread)
    values = np.array([*(g or v for g, v in zip(given, guess, strict=True)), 0.0])
    values[3] = 0.5 * values[2] * with_biases
    lowest = np.array([max(values[0] / 30, 1e-3), spread / 30, spread / 1000, spread / 1e4])
    highest = np.array([min(values[0] * 30, 1e3), spread * 10, spread * 3, spread * 3])
    for _ in range(3 if is_free.any() else 0):
        radius = _PATCH_RADIUS * values[0]
        patches = [
            _Patch(observations, frames, sensors, drift_variance)
            for frames, sensors in learning.pick_patches(observations, radius, _PATCH_READINGS)
        ]
        values = learning.maximise(patches, values, is_free, lowest, highest)
        if 0.5 < _PATCH_RADIUS * values[0] / radius < 2:
            break  # the patches were of a fitting size
    if with_biases:
        gain = learning.cost(patches, values * [1, 1, 1, 0]) - learning.cost(patches, values)
        values[3] *= gain >= learning.CLEAR_GAIN
    if is_free[2]:
        values[2] = max(values[2], learning.least_noise(observations, values[1] / values[0]))
    *kernel, bias_std = (
        learning.rounded(v) if free else float(v) for v, free in zip(values, is_free, strict=True)
    )
    return Hyperparameters(*kernel), bias_std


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
        if not (self._squared[2].any() or self._blur[2].any()):  # a third less work
            self._squared, self._blur = self._squared[:2], self._blur[:2]
        self._same_sensor = (sensors[:, None] == sensors).astype(float)

    def cost_and_gradient(self, values: Floats) -> Floats:
        """The negative log likelihood, then its derivatives by the logs of the four values."""
        length, signal, noise, bias = values**2
        sharpness = length / (length + self._blur)
        distances = self._squared * (sharpness / length)
        kernel = np.exp(-0.5 * np.minimum(distances.sum(axis=0), 160.0))
        kernel *= signal * np.sqrt(sharpness.prod(axis=0))
        distances -= 1
        by_length = np.einsum("kij,kij->ij", distances, sharpness) + len(sharpness)
        covariance = kernel + bias * self._same_sensor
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
            bias * np.vdot(weight, self._same_sensor),
        ])  # fmt: skip
