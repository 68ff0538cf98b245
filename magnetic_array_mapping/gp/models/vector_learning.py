"""Learns the vector model's layers, bumps and noise, and drops the terms that are not there.

Real readings share errors along the path, from late stamps, a bias or a wrong heading. Those get a
term of their own, or they would be learned as fine detail of the field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...common.resources import parallel_map
from ...poses.travel import travel_along
from .. import lasting, learning
from ..noise import Observations
from ..scoring import Terms
from ..solvers.linalg import cholesky, inverse_root, solve_lower
from .levels import Levels
from .potentials import Bumps, Layer, Pairs, Term, applied, assembled, contracted
from .vector_kernel import NEAREST_STEEL, VectorKernel

_PATCH_READINGS = 108
_PATCH_RADIUS = 4.0  # length scales
_NEGLIGIBLE_GAIN = 0.15  # in log likelihood; terms that are not there would fade for long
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
    highest = 20 * units
    highest[6] = 3 * length  # longer waves are the layers', which have no divergence
    bounds = np.array([lowest, highest])
    values = learning.maximise(patches, values, values > 0, bounds, _NEGLIGIBLE_GAIN)[0]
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
    strongest, least = _STDS[int(np.argmax(values[_STDS[:_TERMS]]))], _cost(patches, values)
    for index in sorted(set(_STDS) - {strongest}, key=lambda index: values[index]):
        without = np.where(np.arange(len(values)) == index, 0.0, values)
        if (cost := _cost(patches, without)) < least + learning.CLEAR_GAIN:
            values, least = without, cost
    return values


def _cost(patches: list[VectorPatch], values: Floats) -> float:
    return sum(parallel_map(lambda patch: patch.cost(values), patches))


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
        self._shared = lasting.correlation(along[:, 0], along[:, 0])
        self._shapes = _error_shapes(prior_mean)
        self._lasting = np.array([np.kron(self._shared, shape).ravel() for shape in self._shapes])
        turns = np.cross((readings + prior_mean)[..., None], roots[:, 3:], axis=1)
        turns = turns.reshape(len(self.values), -1)
        self._turning = turns @ turns.T * np.kron(is_same_frame, np.ones((3, 3)))

    def cost(self, values: Floats) -> float:
        terms = [term for term in _terms(values, self._levels) if term.std]
        factor = cholesky(self._covariance(values, [t.parts(self._pairs) for t in terms]).copy)
        whitened = solve_lower(factor, self.values[:, None])[:, 0]
        return float(whitened @ whitened / 2 + np.log(factor.diagonal()).sum())

    def terms(self, values: Floats) -> Terms:
        parts = [term.parts(self._pairs) for term in _terms(values, self._levels)]
        root = inverse_root(self._covariance(values, parts))
        whitened, precision = root @ self.values, root.T @ root
        alpha = root.T @ whitened

        # Half the covariance's derivative by each value's log: its trace with the precision, and
        # its product with alpha.
        further = _terms(values * ([1 + _STEP, 1.0] * _TERMS + [1.0] * 4), self._levels)
        halves = np.empty((2 * _TERMS, *parts[0].shape))
        for k, (own, moved) in enumerate(zip(parts, further, strict=True)):
            halves[2 * k], halves[2 * k + 1] = (moved.parts(self._pairs) - own) / (2 * _STEP), own
        noise, along = values[_NOISE] ** 2, values[_LASTING] ** 2
        traces = np.r_[
            halves.reshape(len(halves), -1) @ contracted(precision, self._x, self._y).ravel(),
            noise * np.trace(precision),
            along * (self._lasting @ precision.ravel()),
        ]
        by_lasting = self._shared @ alpha.reshape(-1, 3) @ self._shapes
        pulls = np.vstack([
            applied(halves, self._x, self._y, alpha),
            noise * alpha,
            along[:, None] * by_lasting.reshape(len(along), -1),
        ])  # fmt: skip
        cost = whitened @ whitened / 2 - np.log(root.diagonal()).sum()
        return cost, traces - pulls @ alpha, 2 * pulls @ precision @ pulls.T

    def _covariance(self, values: Floats, parts: list[Floats]) -> Floats:
        covariance = assembled(np.asarray(sum(parts)), self._x, self._y)
        covariance += self._turning
        covariance += (values[_LASTING] ** 2 @ self._lasting).reshape(covariance.shape)
        covariance.flat[:: len(covariance) + 1] += values[_NOISE] ** 2
        return covariance
