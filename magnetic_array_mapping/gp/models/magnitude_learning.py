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
from ..scoring import Terms
from ..solvers.linalg import inverse_root

_PATCH_READINGS = 240  # eight such patches fix the length scale to a few percent
_PATCH_RADIUS = 4.0  # length scales: readings further apart are all but independent
_FIRST_NOISE, _FIRST_BIAS = 0.1, 0.02  # of the readings' spread, to start the climb from
# Metres. A trend across the site gives a far longer guess, and patches of that size are too thin
# to show the field's detail, which would then count as noise.
_LONGEST_FIRST = 2.0
# How far the length scale may end from its first guess, and the others from the readings' spread.
_LOWEST = np.array([1 / 30, 1 / 30, 1e-3, 1e-4])
_HIGHEST = np.array([30.0, 10.0, 3.0, 3.0])
_LENGTHS = 1e-3, 1e3  # metres, as kernel.length_scale allows
_MOST_PICKS = 3  # of new patches, while the length scale is over twice or under half their own
_JITTER = 1e-10  # of the signal's variance, which keeps a patch's covariance positive
_FURTHEST = 160.0  # squared length scales; the kernel would turn denormal, which is slow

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
    units = np.array([given[0] or learning.correlation_length(observations), *[spread] * 3])
    guesses = units * [1, 1, _FIRST_NOISE, _FIRST_BIAS * with_biases]
    guesses[0] = min(guesses[0], _LONGEST_FIRST)
    values = np.array([g or guess for g, guess in zip((*given, None), guesses, strict=True)])
    bounds = units * [_LOWEST, _HIGHEST]
    bounds[:, 0] = np.clip([_LOWEST[0] * values[0], bounds[1, 0]], *_LENGTHS)
    for _ in range(_MOST_PICKS if is_free.any() else 0):
        radius = _PATCH_RADIUS * values[0]
        patches = [
            _Patch(observations, frames, sensors, drift_variance)
            for frames, sensors in learning.pick_patches(observations, radius, _PATCH_READINGS)
        ]
        values, cost = learning.maximise(patches, values, is_free, bounds)
        if 0.5 < _PATCH_RADIUS * values[0] / radius < 2:
            break
    if with_biases:
        gain = learning.summed_terms(patches, values * [1, 1, 1, 0])[0] - cost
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
        squared = (points.T[:, None] - points.T[:, :, None]) ** 2
        blur = (variances[:, None] + variances[:, :, None]) * (frames[:, None] != frames)
        if drift is not None:
            blur[:2] += np.abs(drift[frames, None] - drift[frames])
        self._axes = _merged_axes(squared, blur)
        self._same_sensor = (sensors[:, None] == sensors).astype(float)

    def terms(self, values: Floats) -> Terms:
        length, signal, noise, bias = values**2
        kernel, by_length = self._correlation(length)
        kernel *= signal
        by_length *= kernel
        covariance = kernel + bias * self._same_sensor
        covariance.flat[:: len(kernel) + 1] += noise + _JITTER * signal
        root = inverse_root(covariance)
        whitened, precision = root @ self.values, root.T @ root
        alpha = root.T @ whitened
        # Half the covariance's derivative by each value's log, as a factor and a matrix.
        halves = (0.5, by_length), (1.0, kernel), (noise, None), (bias, self._same_sensor)
        pulls = np.array([a * (alpha if m is None else m @ alpha) for a, m in halves])
        traces = [
            a * (np.trace(precision) if m is None else np.vdot(precision, m)) for a, m in halves
        ]
        cost = whitened @ whitened / 2 - np.log(root.diagonal()).sum()
        return cost, traces - pulls @ alpha, 2 * pulls @ precision @ pulls.T

    def _correlation(self, length: float) -> tuple[Floats, Floats]:
        """At a squared length scale; and its log's derivative by the length scale's log."""
        exponent, by_length = np.zeros((2, *self._same_sensor.shape))
        heights = np.ones(exponent.shape)
        for count, squared, blur in self._axes:
            sharpness = length / (length + blur)
            distances = squared * sharpness / length
            exponent += distances
            by_length += (distances - count) * sharpness + count
            heights *= sharpness**count
        return np.exp(-0.5 * np.minimum(exponent, _FURTHEST)) * np.sqrt(heights), by_length


def _merged_axes(squared: Floats, blur: Floats) -> list[tuple[int, Floats, Floats]]:
    """Axes with the same blur cost no more than one: their count, squared distances and blur."""
    firsts = [next(i for i in range(3) if np.array_equal(blur[i], own)) for own in blur]
    merged = [(firsts.count(i), squared[np.equal(firsts, i)].sum(0), blur[i]) for i in set(firsts)]
    return [axis for axis in merged if axis[1].any() or axis[2].any()]
