"""Learns the vector model's layers, bumps and noise, and drops the terms that are not there.

Real readings share errors along the path, from late stamps, a bias or a wrong heading. Those get a
term of their own, or they would be learned as fine detail of the field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...poses.travel import travel_along
from .. import lasting, learning
from ..noise import Observations
from ..solvers.linalg import inverse_root
from .levels import Levels
from .potentials import Bumps, Layer, Pairs, Term, assembled, contracted
from .vector_kernel import NEAREST_STEEL, VectorKernel

_PATCH_READINGS = 108
_PATCH_RADIUS = 4.0  # length scales
_STEP = 1e-6  # of a distance, for its derivative

# The values are four terms' distance and std, the white noise, and three errors along the path: of
# the reading, of the tilt and of the heading. The terms are two layers below, for steel at mixed
# depths, one above, and the bumps.
_TERMS, _NOISE, _LASTING = 4, 8, [9, 10, 11]
_STDS = [1, 3, 5, 7, *_LASTING]


@dataclass(frozen=True)
class VectorScales:
    kernel: VectorKernel
    white_std: float
    lasting_covariance: Floats


def learn(
    observations: Observations, prior_mean: Floats, drift_variance: Floats | None = None
) -> VectorScales:
    heights = observations.points[..., 2]
    levels = Levels.of(heights[np.isfinite(observations.by_sensor()[..., 0])])
    along = np.column_stack([travel_along(observations.centres), np.zeros(len(heights))])
    if drift_variance is not None:
        along[:, 1] = drift_variance
    is_on_level = np.abs(levels.nearest(heights)[1]).min(axis=1) <= levels.half_thickness + 1e-9
    observations, along = observations[is_on_level], along[is_on_level]

    spread = max(float(np.sqrt(np.nanmean(observations.values**2))), learning.LEAST_SIGNAL)
    length = min(max(learning.correlation_length(observations), 0.2), 1.5)  # indoors it is so
    patches = [
        VectorPatch(observations, prior_mean, frames, sensors, along[frames], levels)
        for frames, sensors in learning.pick_patches(
            observations, _PATCH_RADIUS * length, _PATCH_READINGS
        )
    ]
    angle = spread / max(float(np.linalg.norm(prior_mean)), spread)  # that turns a reading so much
    units = np.array([length, spread] * _TERMS + [spread, spread, angle, angle])
    values = units * [1.0, 0.5, 3.0, 0.5, 3.0, 0.3, 1.2, 0.1, 0.05, 0.05, 0.05, 0.1]
    lowest = units / 1e4
    lowest[: 2 * _TERMS : 2], lowest[_NOISE] = NEAREST_STEEL, spread / 1e3
    lowest[6] = max(length / 4, NEAREST_STEEL)  # finer bumps cannot be told from noise
    values = learning.maximise(patches, values, values > 0, lowest, 20 * units)
    values = _pruned(patches, values)

    terms = _terms(np.array([learning.rounded(value) for value in values]), levels)
    layers = tuple(term for term in terms if isinstance(term, Layer) and term.std)
    bumps = next((term for term in terms if isinstance(term, Bumps) and term.std), None)
    kernel = VectorKernel(levels, layers, bumps)
    least = learning.least_noise(observations, kernel.signal_std / kernel.length_scale)
    white_std = learning.rounded(max(values[_NOISE], least))
    stds = np.array([learning.rounded(value) for value in values[_LASTING]])
    covariance = np.tensordot(stds**2, _error_shapes(prior_mean), 1)
    return VectorScales(kernel, white_std, covariance)


def _pruned(patches: list[VectorPatch], values: Floats) -> Floats:
    """Without the terms that the likelihood hardly misses. The strongest always stays."""
    strongest, least = _STDS[int(np.argmax(values[_STDS[:_TERMS]]))], learning.cost(patches, values)
    for index in sorted(set(_STDS) - {strongest}, key=lambda index: values[index]):
        without = np.where(np.arange(len(values)) == index, 0.0, values)
        if (cost := learning.cost(patches, without)) < least + learning.CLEAR_GAIN:
            values, least = without, cost
    return values


def _error_shapes(prior_mean: Floats) -> Floats:
    """(3, 3, 3) the covariance of a unit error of the reading, of the tilt and of the heading."""
    about_x, about_y, about_z = (np.outer(t, t) for t in np.cross(np.eye(3), prior_mean))
    return np.array([np.eye(3), about_x + about_y, about_z])


def _terms(values: Floats, levels: Levels) -> list[Term]:
    half, v = levels.half_thickness, values.tolist()
    below = [Layer(-half - v[0], v[1]), Layer(-half - v[2], v[3])]
    return [*below, Layer(half + v[4], v[5]), Bumps(v[6], v[7])]


class VectorPatch:
    def __init__(
        self,
        observations: Observations,
        prior_mean: Floats,
        frames: Ints,
        sensors: Ints,
        along: Floats,
        levels: Levels,
    ) -> None:
        """`along` is each reading's travel and drift variance since the start."""
        readings = observations.by_sensor()[frames, sensors]
        arms, roots = observations.arms[frames, sensors], observations.pose_roots[frames]
        points = observations.centres[frames] + arms
        level, heights = levels.nearest(points[:, 2])
        heights = heights.clip(-levels.half_thickness, levels.half_thickness)
        points[:, 0] += 1e6 * level  # each level has steel of its own
        self.values, self._levels = readings.ravel(), levels
        self._x, self._y = (points[:, k, None] - points[:, k] for k in (0, 1))

        # Between frames the kernel is averaged over their pose errors, and within one it is not.
        is_same_frame = frames[:, None] == frames
        variances = observations[frames].shift_variances() / 2
        blur = (variances[:, None] + variances) * ~is_same_frame
        blur += np.abs(along[:, 1, None] - along[:, 1])
        self._pairs = Pairs(self._x**2 + self._y**2, heights[:, None], heights[None], blur)
        shared = lasting.correlation(along[:, 0], along[:, 0])
        self._lasting = np.array([np.kron(shared, c).ravel() for c in _error_shapes(prior_mean)])
        turns = np.cross((readings + prior_mean)[..., None], roots[:, 3:], axis=1)
        turns = turns.reshape(len(self.values), -1)
        self._turning = turns @ turns.T * np.kron(is_same_frame, np.ones((3, 3)))

    def cost_and_gradient(self, values: Floats) -> Floats:
        parts = [term.parts(self._pairs) for term in _terms(values, self._levels)]
        covariance = assembled(np.sum(parts, axis=0), self._x, self._y) + self._turning
        covariance += (values[_LASTING] ** 2 @ self._lasting).reshape(covariance.shape)
        covariance.flat[:: len(covariance) + 1] += values[_NOISE] ** 2
        root = inverse_root(covariance)
        whitened = root @ self.values
        alpha = root.T @ whitened
        weight = root.T @ root - np.outer(alpha, alpha)
        by_part = contracted(weight, self._x, self._y)

        result = [whitened @ whitened / 2 - np.log(root.diagonal()).sum()]
        further = _terms(values * ([1 + _STEP, 1.0] * _TERMS + [1.0] * 4), self._levels)
        for own, moved in zip(parts, further, strict=True):
            by_std = np.vdot(by_part, own)
            result += [(np.vdot(by_part, moved.parts(self._pairs)) - by_std) / (2 * _STEP), by_std]
        result.append(values[_NOISE] ** 2 * np.trace(weight))
        return np.r_[result, values[_LASTING] ** 2 * (self._lasting @ weight.ravel())]
