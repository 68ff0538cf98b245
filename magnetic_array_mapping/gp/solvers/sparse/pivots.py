"""Pivots: a few of many points, at which the field fixes its values at the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from ....arrays import Floats, Ints
from ...evidence import channel_rows
from ...model import FieldModel
from ...patches import golden_steps
from ..linalg import cholesky, invert_lower

_CANDIDATE_NUMBERS = 120  # of one round, which takes up to half of them
_MOST_POINTS = 4000  # that are weighed; among more, each has a close neighbour
_POINTS_AT_ONCE = 300  # whose covariances fit the processor's cache
_JITTER = 1e-12  # of the prior variance, which keeps the pivots' covariance positive
_TIE = 1e-10
_LEAST_LEFT = 1e-9  # of the prior variance: the end of double precision's reach
_MOST_LEFT = 1e-3  # of the same, however noisy the readings are
_ROUND = 0.01  # of the most variance left at its start, down to which a round may go


@dataclass(frozen=True, eq=False)
class Pivots:
    """The field at them is `root` times weights that are independent and standard normal."""

    model: FieldModel
    rows: Ints
    """Among the points that they were chosen from. Each is little explained by those before it."""
    root: Floats
    _among: Floats
    _features: Floats | None

    @classmethod
    def among(
        cls, model: FieldModel, points: Floats, precisions: Floats, left_out: float
    ) -> Pivots:
        """`precisions` are those of the readings at each point; see `Effort.left_out`."""
        rows = np.arange(len(points))
        if len(points) > _MOST_POINTS:
            rows = in_order(points)[
                np.unique(golden_steps(_MOST_POINTS) * len(points) // 1).astype(int)
            ]
        scaled = precisions[rows] * len(points) / len(rows) / left_out
        chosen, root, features = _factorised(model, points[rows], scaled)
        return cls(
            model, rows[chosen], root, points, features if len(rows) == len(points) else None
        )

    @property
    def points(self) -> Floats:
        return self._among[self.rows]

    def features(self, rows: slice = slice(None)) -> Floats:
        """(n c, k c) the field at those of the points, for each weight."""
        if self._features is not None:
            c, (start, stop, _) = len(self.root) // len(self.rows), rows.indices(len(self._among))
            return self._features[c * start : c * stop]
        whitening = invert_lower(np.array(self.root, order="F")).T
        return self.model.covariance(self._among[rows], self.points) @ whitening


def _factorised(model: FieldModel, points: Floats, scaled: Floats) -> tuple[Ints, Floats, Floats]:
    """A pivoted Cholesky factorisation, in rounds that each look at a few candidates. It ends once
    the variances left, times `scaled`, sum to less than the number of pivots."""
    count, c = len(points), math.prod(model.shape)
    left = np.einsum("ncc->n", model.prior_covariance(points).reshape(count, c, c)) / c
    prior, most = left.copy(), _CANDIDATE_NUMBERS // c
    functions = np.empty((2 * _CANDIDATE_NUMBERS, count * c))  # the features, transposed
    chosen, jitter = np.zeros(0, np.int64), _JITTER * float(prior.max())
    root, order = np.zeros((0, 0)), in_order(points)
    while True:
        candidates, done = order[_sampled(left[order], most)], len(root)
        known = functions[:done, channel_rows(candidates, c)]
        covariance = model.covariance(points[candidates], points[candidates]) - known.T @ known
        taken, own = greedy_pivots(covariance, c, _ROUND * float(left.max()), jitter, most // 2)
        earlier = known[:, channel_rows(taken, c)].T
        if done + len(own) > len(functions):
            functions = np.vstack([functions, np.empty_like(functions)])
        new = model.covariance(points[candidates[taken]], points)
        new -= earlier @ functions[:done]
        inverse = invert_lower(np.array(own, order="F"))
        new = np.matmul(inverse, new, out=functions[done : done + len(own)])
        by_pivot = new.reshape(len(taken), c, -1)
        squares = np.einsum("kcn,kcn->kn", by_pivot, by_pivot)
        lefts = np.tri(len(taken)) / -c @ sum(squares[:, channel::c] for channel in range(c))
        lefts += left
        is_hidden = lefts @ scaled <= len(chosen) + 1 + np.arange(len(taken))
        is_done = (lefts / prior).max(axis=1) < np.where(is_hidden, _MOST_LEFT, _LEAST_LEFT)
        size = c * (int(is_done.argmax()) + 1 if is_done.any() else len(taken))
        before, root = root, np.zeros((done + size, done + size))
        root[:done, :done], root[done:, :done] = before, earlier[:size]
        root[done:, done:] = own[:size, :size]
        chosen, left = np.r_[chosen, candidates[taken[: size // c]]], lefts[-1].clip(0.0)
        left[chosen] = 0.0
        if is_done.any() or not left.any():
            return chosen, root, functions[: len(root)].T


def in_order(points: Floats) -> Ints:
    """Along a direction that no array or track has, so the order that they came in is no matter."""
    return np.argsort((points - points.min(axis=0)) @ [0.8191, 0.5437, 0.1829], kind="stable")


def _sampled(variances: Floats, count: int) -> Ints:
    """The row with the most, and others that are drawn evenly in proportion to theirs."""
    sums = np.cumsum(variances)
    return np.unique(
        np.r_[variances.argmax(), np.searchsorted(sums, golden_steps(count - 1) * sums[-1])]
    )


def greedy_pivots(
    covariance: Floats, channels: int, least: float, jitter: float, most: int
) -> tuple[Ints, Floats]:
    """The points with the most variance left, in turn while it is over `least`, and the Cholesky
    factor of their covariance."""
    c, left = channels, covariance.diagonal().copy()
    left *= 1 + _TIE * np.linspace(1, 0, len(left))  # so that rounding decides no tie
    factor = np.empty((c * most, len(left)))
    chosen: list[int] = []
    while len(chosen) < min(most, len(left) // c):
        by_point = left.reshape(-1, c).sum(axis=1) if c > 1 else left
        point = int(by_point.argmax())
        if chosen and by_point[point] < c * least:
            break
        for row, done in enumerate(range(c * len(chosen), c * len(chosen) + c), c * point):
            column = covariance[row] - factor[:done, row] @ factor[:done]
            column[row] = max(column[row], 0.0) + jitter
            np.divide(column, math.sqrt(column[row]), out=factor[done])
            left -= factor[done] * factor[done]
        chosen.append(point)
    rows = channel_rows(np.array(chosen), c)
    return np.array(chosen), np.tril(factor[: len(rows), rows].T)


def interpolated(model: FieldModel, pivots: Floats, values: Floats, points: Floats) -> Floats:
    """(n c, j) of j fields that have the (k c, j) values at the pivots."""
    covariance = model.covariance(pivots, pivots)
    covariance.flat[:: len(covariance) + 1] *= 1 + 100 * _JITTER
    weights = cho_solve((cholesky(covariance.copy), True), values, check_finite=False)
    parts = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
    return np.hstack([weights.T @ model.covariance(pivots, part) for part in parts]).T
