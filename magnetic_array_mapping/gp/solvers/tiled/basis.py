"""Bases: functions whose weights are independent and standard normal, and sum to the field.

Points are horizontally relative to the middle of their box, and keep their height.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Protocol

import numpy as np

from ....arrays import Floats
from ...model import FieldModel

_KEPT_PAIRS = 600  # enough for the levels of a few floors, in about 250 MB
_NEGLIGIBLE = 0.01  # of the variance that a basis leaves out
_NUDGE = 0.03  # length scales: near enough to a point to fix the gradient there


class Functions(Protocol):
    def features(self, points: Floats) -> Floats:
        """(n, channels, functions)"""

    def values(self, weights: Floats, points: Floats) -> Floats:
        """(n, channels) of the weighted functions."""

    def slopes(self, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Those values, and their (n, channels, 3) gradient."""


class Basis(Protocol):
    model: FieldModel
    pivots: Floats
    """(k, 3) points whose values fix the weights."""
    outline: tuple[float, ...]
    """The least x and y at which it holds, and the most."""
    weights_of_pivots: Floats
    strengths: Floats
    """Each function's mean square."""
    tolerance: float
    """About the variance that it leaves out."""
    is_shared: bool
    """Many boxes have this basis, so what is solved for it is worth keeping."""

    def __len__(self) -> int: ...

    def __hash__(self) -> int: ...

    @property
    def functions(self) -> Functions: ...


class PointBasis:
    """For the field at a few points only, as on stairs, where a box's basis would not pay."""

    is_shared = False

    def __init__(self, model: FieldModel, points: Floats, tolerance: float) -> None:
        nudges = _NUDGE * model.hyperparameters.length_scale * np.eye(4, 3)
        nodes = (points[:, None] + nudges).reshape(-1, 3)
        self.model, self.tolerance, self.outline = model, tolerance, outline_of(nodes)
        self.pivots, self.weights_of_pivots, functions = pivoted_cholesky(
            model, nodes, tolerance * _NUDGE
        )
        self.strengths = np.einsum("fn,fn->f", functions, functions) / len(nodes)

    def __len__(self) -> int:
        return len(self.strengths)

    @property
    def functions(self) -> Functions:
        return self

    def features(self, points: Floats) -> Floats:
        features = self.model.covariance(points, self.pivots) @ self.weights_of_pivots.T
        return features.reshape(len(points), -1, len(self))

    def values(self, weights: Floats, points: Floats) -> Floats:
        return self.features(points) @ weights

    def slopes(self, weights: Floats, points: Floats) -> tuple[Floats, Floats]:
        mean, gradient = self.model.slopes(points, self.pivots, weights @ self.weights_of_pivots)
        return mean.reshape(len(points), -1), gradient.reshape(len(points), -1, 3)


def outline_of(points: Floats) -> tuple[float, ...]:
    return (*points[:, :2].min(axis=0).tolist(), *points[:, :2].max(axis=0).tolist())


def gap_between(first: Basis, second: Basis, x: float, y: float) -> float:
    """Horizontally, if the first box lies (x, y) from the second."""
    a, b = first.outline, second.outline
    along_x, along_y = (
        max(a[k] + d - b[k + 2], b[k] - d - a[k + 2], 0) for k, d in ((0, x), (1, y))
    )
    return math.hypot(along_x, along_y)


def correlation(first: Basis, second: Basis, x: float, y: float) -> Floats:
    """Between two boxes' weights, if the first box lies (x, y) from the second.

    It ends at the last row and column that matter: weak functions do not reach far.
    """
    if not (first.is_shared and second.is_shared):
        return _correlation(first, second, x, y)
    if (x, y) < (0, 0):
        return _kept_correlation(second, first, -x, -y).T
    return _kept_correlation(first, second, x, y)


def _correlation(first: Basis, second: Basis, x: float, y: float) -> Floats:
    covariance = first.model.covariance(first.pivots + np.array([x, y, 0.0]), second.pivots)
    full = np.linalg.multi_dot([first.weights_of_pivots, covariance, second.weights_of_pivots.T])
    shared = np.abs(full) * np.sqrt(first.strengths)[:, None] * np.sqrt(second.strengths)
    matters = shared > _NEGLIGIBLE * min(first.tolerance, second.tolerance)
    rows, columns = (1 + np.flatnonzero(matters.any(axis=k)).max(initial=0) for k in (1, 0))
    return full[:rows, :columns].copy()


_kept_correlation = lru_cache(maxsize=_KEPT_PAIRS)(_correlation)


def pivoted_cholesky(
    model: FieldModel, nodes: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """The nodes whose values explain all others; the weights, in terms of those values; and the
    (functions, nodes x channels) functions."""
    prior = model.prior_covariance(nodes)
    channels = round((prior.size / len(nodes)) ** 0.5)
    left = np.einsum("ncc->nc", prior.reshape(-1, channels, channels)).flatten()
    functions, count = np.empty((64, len(left))), 0
    pivots: list[int] = []
    rows: list[int] = []
    slots: list[int] = []
    # The corners are the last to be explained and hold few readings, so they may keep more.
    while not pivots or left.max() > 3 * tolerance:
        node = int(np.argmax(left)) // channels
        own = slice(node * channels, (node + 1) * channels)
        block = model.covariance(nodes[node : node + 1], nodes)
        block -= functions[:count, own].T @ functions[:count]
        if count + channels > len(functions):
            functions = np.vstack([functions, np.empty_like(functions)])
        for channel in np.argsort(-left[own]).tolist():
            row = own.start + channel
            if block[channel, row] > tolerance / 10 or not count:
                functions[count] = function = block[channel] / np.sqrt(block[channel, row])
                block -= function[own, None] * function
                left -= function * function
                rows.append(row)
                slots.append(len(pivots) * channels + channel)
                count += 1
        left[own] = 0.0
        pivots.append(node)
    weights = np.zeros((count, len(pivots) * channels))
    weights[:, slots] = np.linalg.inv(np.tril(functions[:count, rows].T))
    return nodes[pivots], weights, functions[:count]
