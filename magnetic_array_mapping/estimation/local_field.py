"""The Gaussian process of small neighbourhoods: their covariance, and each one's prediction."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..arrays import Floats, Ints
from ..gp.lasting import LENGTH
from ..gp.models.potentials import Pairs, assembled
from ..gp.solvers.linalg import cholesky
from .field_prior import FieldPrior
from .readings import Readings

_ABSENT = 1e10  # the variance of a slot that holds no frame
_STEP = 1e-6  # metres, and square metres, for the kernel's derivatives
_JITTER = 1e-9  # of the variance, which keeps noiseless readings' covariance positive


@dataclass(frozen=True)
class Prediction:
    """Of the last q numbers of each of B neighbourhoods, from their others. There are p points."""

    errors: Floats
    """(B, q) whitened."""
    misses: Floats
    """(B, q) the same in microtesla."""
    by_values: Floats
    """(B, q, p, c)"""
    by_points: Floats
    """(B, q, p, 3) with the whitening held fixed."""


class LocalField:
    """B neighbourhoods of k samples each. A sample's number is -1 where there is none."""

    def __init__(self, readings: Readings, samples: Ints, earth: Floats) -> None:
        self.is_there = samples >= 0
        self.samples = samples = np.where(
            self.is_there, samples, samples.max(axis=1, keepdims=True)
        )
        (count, size), (s, self.channels) = samples.shape, readings.values.shape[1:]
        points = readings.points[samples].reshape(count, -1, 3)
        self.points = points = points - points.mean(axis=1, keepdims=True)
        self.x, self.y = (points[:, :, None, axis] - points[:, None, :, axis] for axis in (0, 1))
        heights = points[..., 2] if points[..., 2].any() else np.zeros((count, 1))
        self.pairs = Pairs(self.x**2 + self.y**2, heights[:, :, None], heights[:, None])
        values = readings.values[samples]
        self.values = ((values - earth) * self.is_there[..., None, None]).reshape(count, -1)
        self.counts = self.is_there.sum(axis=1) * s * self.channels

        def by_sample(blocks: Floats) -> Floats:
            """The (B, p, p) matrix that has these (B, k, s, s) blocks on its diagonal."""
            matrix = np.zeros((count, size, s, size, s))
            np.einsum("bkikj->bkij", matrix)[:] = blocks
            return matrix.reshape(self.x.shape)

        self.white = by_sample(readings.noise[samples])
        self._absent = np.repeat(~self.is_there * _ABSENT, s, axis=1)
        travel = readings.travel[samples]
        lasting = np.exp(-np.minimum(np.abs(travel[:, :, None] - travel[:, None]) / LENGTH, 40.0))
        self._shared = np.stack([np.ones(lasting.shape), np.eye(size) + 0 * lasting, lasting])
        self._shapes = np.zeros((count, 0, 3, 3))
        if self.channels == 3:
            turns = np.cross(np.eye(3), values.mean(axis=(1, 2))[:, None])
            about = turns[..., None] * turns[..., None, :]
            self._shapes = np.stack([about[:, 0] + about[:, 1], about[:, 2]], axis=1)

    def shared_errors(self) -> list[tuple[Floats, Floats]]:
        """For each of a prior's `shared_stds`: the (B, k, k) correlation of its errors, and
        the (B, c, c) covariance of a unit one."""
        plain = np.broadcast_to(np.eye(self.channels), (len(self.x), self.channels, self.channels))
        turning = [(self._shared[2], shape) for shape in self._shapes.transpose(1, 0, 2, 3)]
        return [(correlation, plain) for correlation in self._shared] + turning

    def covariance(self, prior: FieldPrior, parts: Floats) -> Floats:
        """(B, p c, p c) of the values, given the prior's parts."""
        (count, size), c = self.samples.shape, self.channels
        noise = self.white * prior.noise_std**2
        np.einsum("bii->bi", noise)[:] += self._absent + _JITTER * parts[0, :, :1, 0]
        matrix = assembled(parts, self.x, self.y) if c == 3 else parts[0].copy()
        for channel in range(c):
            matrix[:, channel::c, channel::c] += noise
        correlations, shapes = (
            np.stack(each, axis=1) for each in zip(*self.shared_errors(), strict=True)
        )
        shapes = shapes.reshape(count, -1, c * c) * np.square(prior.shared_stds)[:, None]
        shared = correlations.reshape(count, -1, size * size).transpose(0, 2, 1) @ shapes
        shared = shared.reshape(count, size, size, c, c).transpose(0, 1, 3, 2, 4)
        s = self.x.shape[1] // size
        rows = np.tile(shared, s).reshape(count, size, 1, c, -1)
        matrix.reshape(count, size, s, c, -1)[:] += rows
        return matrix

    def predict(self, prior: FieldPrior, targets: int, with_heights: bool) -> Prediction:
        """The last `targets` samples. Without heights, the derivative by those is left at zero."""
        parts = prior.parts(self.pairs)
        covariance, (count, width) = self.covariance(prior, parts), self.values.shape
        q = width // self.samples.shape[1] * targets
        (errors, misses), solved = np.empty((2, count, q)), np.zeros((count, q + 1, width))
        solved[:, :q, -q:] = np.eye(q)
        for index, (values, rows) in enumerate(zip(self.values, solved, strict=True)):
            factor = cholesky(covariance[index].copy)
            whitened = lapack.dtrtrs(factor, values, lower=1)[0]
            errors[index], rows[q, :-q] = whitened[-q:], whitened[:-q]
            misses[index] = np.tril(factor[-q:, -q:]) @ whitened[-q:]
            rows[:] = lapack.dtrtrs(factor, rows.T, lower=1, trans=1, overwrite_b=1)[0].T
        whitener, weights = solved[:, :q], solved[:, q].reshape(count, -1, self.channels)
        by_values = whitener.reshape(count, q, -1, self.channels)
        by_channel = np.ascontiguousarray(by_values.transpose(3, 0, 1, 2))
        by_points = np.zeros((*by_values.shape[:3], 3))
        for axis, change in enumerate(self._changes(prior, parts, weights, with_heights)):
            by_points[..., axis] = -(by_channel @ change).sum(axis=0)
        by_points[..., 2] -= by_points[..., 2].mean(axis=2, keepdims=True)  # heights are relative
        return Prediction(errors, misses, by_values, by_points)

    def effects(self, parts: Floats, weights: Floats) -> Floats:
        """(c, B, p, p) what each point's (B, p, c) weights add to the field at each other point."""
        if self.channels == 1:
            return parts * weights[:, None, :, 0]
        flat, radial, up, down, vertical = parts
        along_x, along_y, along_z = weights.transpose(2, 0, 1)[:, :, None]
        outward = self.x * along_x + self.y * along_y
        stretch = radial * outward + up * along_z
        effects = np.empty((3, *flat.shape))
        np.add(flat * along_x, self.x * stretch, out=effects[0])
        np.add(flat * along_y, self.y * stretch, out=effects[1])
        np.add(down * outward, vertical * along_z, out=effects[2])
        return effects

    def _changes(
        self, prior: FieldPrior, parts: Floats, weights: Floats, with_heights: bool
    ) -> list[Floats]:
        """By axis: how covariance @ weights changes at each point, as each point moves."""
        pairs = self.pairs

        def slopes(**moved: Floats) -> Floats:
            return (prior.parts(replace(pairs, **moved)) - parts) / _STEP

        outwards = self.effects(slopes(squared=pairs.squared + _STEP), weights)
        changes = [outwards * (-2 * self.x), outwards * (-2 * self.y)]
        if self.channels == 3:  # the offsets are factors of the covariance, too
            _, radial, up, down, _ = parts
            along = weights.transpose(2, 0, 1)[:, :, None]
            stretch = radial * (self.x * along[0] + self.y * along[1]) + up * along[2]
            for axis, change in enumerate(changes):
                turning = radial * along[axis]
                change[0] -= self.x * turning
                change[1] -= self.y * turning
                change[2] -= down * along[axis]
                change[axis] -= stretch
        own = [-change.sum(axis=3) for change in changes]
        if with_heights:
            lifted = slopes(first_height=pairs.first_height + _STEP)
            own.append(self.effects(lifted, weights).sum(axis=3))
            mirrored = lifted.transpose(0, 1, 3, 2)
            if self.channels == 3:
                mirrored = mirrored[[0, 1, 3, 2, 4]]
                mirrored[2:4] *= -1
            changes.append(self.effects(mirrored, weights))
        for change, diagonal in zip(changes, own, strict=True):
            np.einsum("cbii->cbi", change)[:] += diagonal
        return changes
