"""Boils an array's frame down to a few virtual sensors, which hold what the field can show."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats
from .field_prior import FieldPrior

_MOST_POINTS = 7  # a centre and six around it give the field's slopes and its curvature
_LLOYD_ROUNDS = 10
_RIDGE = 1e-6  # a direction that the present sensors do not show gets the inverse of this as noise


class Compression:
    """For n frames of m sensors, which have few distinct layouts."""

    def __init__(self, offsets: Floats, present: Bools, prior: FieldPrior) -> None:
        """`offsets` are (n, m, 3)."""
        keys = np.column_stack([offsets.reshape(len(offsets), -1).round(3), present])
        keys = np.ascontiguousarray(keys + 0.0).view(f"V{8 * keys.shape[1]}")[:, 0]
        _, firsts, self.layouts = np.unique(keys, return_index=True, return_inverse=True)
        self._offsets, self._present = offsets[firsts], present[firsts]
        fullest, is_heard = np.argmax(self._present.sum(axis=1)), np.asarray(present.any(axis=0))
        self.placing = _placing(self._offsets[fullest], is_heard)
        """(s, m) the virtual sensors' offsets are this times the real ones'."""
        self.leaves_a_rest = bool(len(self.placing) < is_heard.sum())
        """Whether there are more sensors than virtual ones."""
        self.fit_to(prior)

    def fit_to(self, prior: FieldPrior) -> None:
        """With another field's smoothness, the array would mismeasure its own size."""
        spreading, present = self.placing.T, self._present
        if self.leaves_a_rest:
            spreading = _interpolation(self._offsets, self.placing @ self._offsets, prior)
        self.spreading = spreading * present[..., None]
        """(layouts, m, s) the real sensors read this times the virtual ones, and their noise."""
        across = self.spreading.transpose(0, 2, 1)
        precision = across @ self.spreading + _RIDGE * np.eye(len(self.placing))
        self.noise: Floats = np.asarray(np.linalg.inv(precision))
        """(layouts, s, s) the covariance that unit noise leaves in each channel of the result."""
        fitting, mean = self.noise @ across, (present / present.sum(axis=1, keepdims=True))[:, None]
        self.fitting = fitting + (1 - fitting.sum(axis=2, keepdims=True)) * mean
        """(layouts, s, m) the least-squares inverse of `spreading`, which keeps a constant."""


def point_count(sensors: int) -> int:
    return min(sensors, _MOST_POINTS)


def _placing(offsets: Floats, is_heard: Bools) -> Floats:
    """The middles of k-means clusters, spread to be as wide as the array itself."""
    heard = np.flatnonzero(is_heard)
    heard = heard[np.lexsort(offsets[heard].round(6).T)]  # so that the sensors' order is no matter
    if len(heard) <= _MOST_POINTS:
        return np.eye(len(offsets))[heard]
    points = offsets[heard] - offsets[heard].mean(axis=0)

    def distances_to(middles: Floats) -> Floats:
        return np.linalg.norm(points[:, None] - middles, axis=2).round(9)

    middles = np.zeros((1, 3))
    while len(middles) < _MOST_POINTS:
        middles = np.vstack([middles, points[distances_to(middles).min(axis=1).argmax()]])
    for _ in range(_LLOYD_ROUNDS):
        distances = distances_to(middles)
        members = (distances == distances.min(axis=1, keepdims=True)).T
        shares = np.unique(members[members.any(axis=1)], axis=0).astype(float)
        shares /= shares.sum(axis=1, keepdims=True)
        middles = shares @ points
    spread = np.sqrt((np.mean(points**2) + 1e-12) / (np.mean(middles**2) + 1e-12))
    placing = np.zeros((len(shares), len(offsets)))
    placing[:, heard] = spread * shares + (1 - spread) / len(heard)
    return placing


def _interpolation(offsets: Floats, points: Floats, prior: FieldPrior) -> Floats:
    """Kriging from the points to the offsets, for a smooth field on top of any constant."""

    def kernel(first: Floats) -> Floats:
        squared = ((first[:, :, None] - points[:, None]) ** 2).sum(axis=3)
        return 1e3 + prior.correlation(squared)

    own = kernel(points) + 1e-9 * np.eye(points.shape[1])
    weights = np.linalg.solve(own, kernel(offsets).transpose(0, 2, 1)).transpose(0, 2, 1)
    return weights / weights.sum(axis=2, keepdims=True)
