"""The vector model's likelihood on one patch of readings, and its derivatives."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from .. import lasting
from ..noise import Observations
from ..scoring import Terms
from ..solvers.linalg import cholesky, inverse_root, solve_lower
from . import trend
from .levels import Levels
from .potentials import Bumps, Layer, Pairs, Term, add_shaped, applied, assembled, contracted

# Where each value is. The four terms are two layers below, for steel at mixed depths, one above,
# and the bumps. The lasting errors and the trend have a value for each of the first `error_shapes`.
DISTANCES, STRENGTHS, NOISE = [0, 2, 4, 6], [1, 3, 5, 7], 8
LASTING, LASTING_LENGTH, TREND, TREND_LENGTH = [9, 10, 11, 12], 13, [14, 15], 16

_STEP = 1e-6  # of a distance, for its derivative


def error_shapes(prior_mean: Floats) -> Floats:
    """(4, 3, 3) the covariance of a unit error of the reading, its gain, its tilt and heading."""
    about_x, about_y, about_z = (np.outer(t, t) for t in np.cross(np.eye(3), prior_mean))
    return np.array([np.eye(3), np.outer(prior_mean, prior_mean), about_x + about_y, about_z])


def terms_of(values: Floats, levels: Levels) -> list[Term]:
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
        travel: Floats,
        levels: Levels,
    ) -> None:
        """`travel` is each reading's since the start."""
        readings = observations.by_sensor()[frames, sensors]
        arms, roots = observations.arms[frames, sensors], observations.pose_roots[frames]
        points = observations.centres[frames] + arms
        self._squared = ((points[:, None] - points) ** 2).sum(axis=2)
        level, heights = levels.nearest(points[:, 2])
        heights = heights.clip(-levels.half_thickness, levels.half_thickness)
        points[:, 0] += 1e6 * level  # each level has steel of its own
        self.values, self._levels, self._travel = readings.ravel(), levels, travel
        self._x, self._y = (points[:, k, None] - points[:, k] for k in (0, 1))

        # Between frames the kernel is averaged over their pose errors, and within one it is not.
        is_same_frame = frames[:, None] == frames
        variances = observations[frames].shift_variances() / 2
        self._blur = (variances[:, None] + variances) * ~is_same_frame
        self._pairs = Pairs(self._x**2 + self._y**2, heights[:, None], heights[None], self._blur)
        self._shapes = error_shapes(prior_mean)
        turns = np.cross((readings + prior_mean)[..., None], roots[:, 3:], axis=1)
        turns = turns.reshape(len(self.values), -1)
        self._turning = turns @ turns.T * np.kron(is_same_frame, np.ones((3, 3)))

    def cost(self, values: Floats) -> float:
        parts = [term.parts(self._pairs) for term in terms_of(values, self._levels) if term.std]
        factor = cholesky(self._covariance(values, parts, self._shaped(values)).copy)
        whitened = solve_lower(factor, self.values[:, None])[:, 0]
        return float(whitened @ whitened / 2 + np.log(factor.diagonal()).sum())

    def terms(self, values: Floats) -> Terms:
        parts = [term.parts(self._pairs) for term in terms_of(values, self._levels)]
        shaped = self._shaped(values)
        root = inverse_root(self._covariance(values, parts, shaped))
        whitened, precision = root @ self.values, root.T @ root
        alpha = root.T @ whitened

        # Half the covariance's derivative by each value's log: its trace with the precision, and
        # its product with alpha.
        further = values.copy()
        further[DISTANCES] *= 1 + _STEP
        halves = np.empty((2 * len(parts), *parts[0].shape))
        for k, (own, moved) in enumerate(zip(parts, terms_of(further, self._levels), strict=True)):
            halves[2 * k], halves[2 * k + 1] = (moved.parts(self._pairs) - own) / (2 * _STEP), own
        noise, count = values[NOISE] ** 2, len(self._travel)
        traces = [halves.reshape(len(halves), -1) @ contracted(precision, self._x, self._y).ravel()]
        traces.append(noise * np.trace(precision)[None])
        pulls = [applied(halves, self._x, self._y, alpha), noise * alpha]
        by_pair = precision.reshape(count, 3, count, 3).transpose(0, 2, 1, 3).reshape(-1, 9)
        for correlation, by_length, shapes in shaped:
            for matrix, own in (correlation, shapes), (by_length / 2, shapes.sum(axis=0)[None]):
                traces.append(matrix.ravel() @ by_pair @ own.reshape(-1, 9).T)
                pulls.append((matrix @ alpha.reshape(-1, 3) @ own).reshape(len(own), -1))
        cost = whitened @ whitened / 2 - np.log(root.diagonal()).sum()
        stacked = np.vstack(pulls)
        return cost, np.concatenate(traces) - stacked @ alpha, 2 * stacked @ precision @ stacked.T

    def _shaped(self, values: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """For the lasting errors and the trend: the readings' correlation, its derivative by its
        length's log, and the (k, 3, 3) covariances that it multiplies."""
        travel = self._travel / values[LASTING_LENGTH]
        along = lasting.correlation(travel, travel, 1.0)
        wide = trend.correlation(self._squared + self._blur, values[TREND_LENGTH])
        errors, widths = (
            values[own, None, None] ** 2 * self._shapes[: len(own)] for own in (LASTING, TREND)
        )
        by_length = along * np.abs(travel[:, None] - travel)
        return [(along, by_length, errors), (wide, wide * (1 - wide * wide), widths)]

    def _covariance(
        self, values: Floats, parts: list[Floats], shaped: list[tuple[Floats, Floats, Floats]]
    ) -> Floats:
        covariance = assembled(sum(parts[1:], parts[0]), self._x, self._y)
        covariance += self._turning
        for correlation, _, shapes in shaped:
            add_shaped(covariance, correlation, shapes.sum(axis=0))
        covariance.flat[:: len(covariance) + 1] += values[NOISE] ** 2
        return covariance
