"""What a solver is given: readings at fixed points, with one Gaussian noise block a frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..common.frame_table import FrameTable


@dataclass(frozen=True)
class Evidence(FrameTable):
    """Frame k's noise has the covariance diag(1 / weights[k]^2) + factors[k] factors[k]^T.

    Each of the m sensors gives c numbers, its channels, which lie next to each other.
    """

    centres: Floats
    """(N, 3)"""
    points: Floats
    """(N, m, 3)"""
    targets: Floats
    """(N, m c) without the prior mean; 0 where a reading is missing."""
    weights: Floats
    """(N, m c); 0 where a reading is missing."""
    factors: Floats
    """(N, m c, rank)"""

    @classmethod
    def join(cls, parts: Sequence[Evidence]) -> Evidence:
        sensors = max(part.points.shape[1] for part in parts)
        return super().join([part._widened(sensors) for part in parts])

    @classmethod
    def gathered(cls, parts: Sequence[tuple[Ints, Evidence]]) -> Evidence:
        """From parts that each name their rows in the whole."""
        order = np.argsort(np.concatenate([rows for rows, _ in parts]))
        return cls.join([part for _, part in parts])[order]

    def _widened(self, sensors: int) -> Evidence:
        """A sensor that was not heard yet sits at the array's centre, where it stretches no box."""
        lacking = sensors - self.points.shape[1]
        if not lacking:
            return self
        points = np.hstack([self.points, np.repeat(self.centres[:, None], lacking, axis=1)])
        return replace(self, points=points)

    def with_sensors(self, most: int) -> Evidence:
        """At most so many, taken evenly from those that are heard."""
        count, c = self.points.shape[1], self.channels
        if count <= most:
            return self
        sensors = np.argsort(-self.present.sum(axis=0), kind="stable")
        sensors = sensors[: max(most, int(self.present.any(axis=0).sum()))]
        sensors = np.sort(sensors)[np.linspace(0, len(sensors) - 1, most).round().astype(int)]
        values = channel_rows(sensors, c)
        by_value = (array[:, values] for array in (self.targets, self.weights, self.factors))
        return Evidence(self.centres, self.points[:, sensors], *by_value)

    @property
    def channels(self) -> int:
        return self.targets.shape[1] // self.points.shape[1]

    @property
    def present(self) -> Bools:
        """(N, m)"""
        return self.weights[:, :: self.channels] > 0

    @property
    def reading_count(self) -> int:
        return int(np.count_nonzero(self.weights)) // self.channels

    def error_precision(self) -> Floats:
        """(N, rank, rank) of each frame's shared error in standard deviations, given the field."""
        scaled = self.factors * self.weights[..., None]
        return np.eye(scaled.shape[2]) + scaled.transpose(0, 2, 1) @ scaled

    def shared_directions(self) -> Floats:
        """V, (N, m c, rank), such that a frame's noise precision is W (I - V V^T) W."""
        scaled = self.factors * self.weights[..., None]
        if not scaled.shape[2]:
            return scaled
        root = np.linalg.cholesky(self.error_precision())
        return scaled @ np.linalg.inv(root).transpose(0, 2, 1)

    def whitened(self, values: Floats) -> Floats:
        """(N, m c, k) values times an inverse root of their frame's noise covariance, in place."""
        values *= self.weights[..., None]
        if self.factors.shape[2]:
            scaled = self.factors * self.weights[..., None]
            precisions, axes = np.linalg.eigh(self.error_precision())
            directions = scaled @ axes / np.sqrt(precisions + np.sqrt(precisions))[:, None]
            values -= directions @ (directions.transpose(0, 2, 1) @ values)
        return values

    def log_determinant(self) -> float:
        """Of the noise covariance."""
        shared = np.linalg.slogdet(self.error_precision())[1]
        return float(shared.sum() - 2 * np.log(self.weights[self.weights > 0]).sum())

    def precision_times(self, values: Floats) -> Floats:
        """Each frame's noise precision applied to (N, m c, k) values."""
        directions = self.shared_directions()
        whitened = values * self.weights[..., None]
        whitened -= directions @ (directions.transpose(0, 2, 1) @ whitened)
        return whitened * self.weights[..., None]


@dataclass(frozen=True)
class Columns(FrameTable):
    """A matrix with a row a reading, in which each frame touches only c of the columns."""

    values: Floats
    """(N, m, c)"""
    indices: Ints
    """(N, c)"""

    def scatter(self, per_frame: Floats, width: int) -> Floats:
        """Sum (N, c, k) contributions into (width, k), each at its column's index."""
        k = per_frame.shape[2]
        slots = self.indices[..., None] * k + np.arange(k)
        sums = np.bincount(slots.ravel(), per_frame.ravel(), width * k)
        return np.asarray(sums, dtype=float).reshape(width, k)

    def dense(self, width: int) -> Floats:
        """(N, m, width)"""
        selector = (self.indices[..., None] == np.arange(width)).astype(float)
        return self.values @ selector


def channel_rows(points: Ints, channels: int) -> Ints:
    """Where the numbers of these points are, if each point's channels lie next to each other."""
    return (channels * points[:, None] + np.arange(channels)).ravel()


def groups(keys: Ints) -> Sequence[Ints]:
    """The indices of equal rows of (n, d) keys, in the keys' sorted order."""
    if not len(keys):
        return []
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    return np.split(order, np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)) + 1)
