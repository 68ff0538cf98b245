"""Predicts stretches of the path from the other readings of a small patch around them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints
from ..common.frame_table import FrameTable
from .evidence import Evidence
from .model import FieldModel
from .patches import sensor_sample
from .solvers.exact import ExactPosterior
from .solvers.linalg import inverse_root

_GAP_FRAMES, _GAP_LENGTHS = 10, 2.0  # more frames skipped, or a longer step, means the path left


@dataclass(frozen=True)
class Misses(FrameTable):
    """One row a held-out number."""

    error: Floats
    variance: Floats
    """Of the field, as predicted."""
    noise: Floats
    """The reading's variance."""
    slope: Floats
    prior: Floats
    """The field's prior variance."""


@dataclass(frozen=True)
class Patch:
    """A few sensors of some frames, cut into stretches."""

    frames: Ints
    sensors: Ints
    """(frames, k)"""
    stretches: Ints
    """Each frame's."""

    @classmethod
    def of(
        cls, evidence: Evidence, frames: Ints, per_frame: int, length_scale: float, longest: float
    ) -> Patch:
        last_channels = evidence.targets[frames, evidence.channels - 1 :: evidence.channels]
        values = np.where(evidence[frames].present, last_channels, np.nan)
        sensors = sensor_sample(values, per_frame, np.random.default_rng(frames[0]))
        return cls(frames, sensors, stretches_of(evidence.centres, frames, length_scale, longest))

    def solved(self, evidence: Evidence, model: FieldModel, travel: Floats) -> ExactPosterior:
        """`travel` is each of the evidence's frames' along the path."""
        return ExactPosterior(self._cut(evidence), model, travel[self.frames])

    def _cut(self, evidence: Evidence) -> Evidence:
        c, rows = evidence.channels, self.frames[:, None]
        values = rows, (c * self.sensors[..., None] + np.arange(c)).reshape(len(rows), -1)
        return Evidence(
            evidence.centres[self.frames],
            evidence.points[rows, self.sensors],
            evidence.targets[values],
            evidence.weights[values],
            evidence.factors[values],
        )


def stretches_of(centres: Floats, frames: Ints, length_scale: float, longest: float) -> Ints:
    """Each of the frames', counted from 0. One ends where the path leaves these frames, or after
    `longest` length scales."""
    centres = centres[frames]
    steps = np.linalg.norm(np.diff(centres, axis=0, prepend=centres[:1]), axis=1)
    skipped = np.diff(frames, prepend=frames[0])
    is_break = skipped > _GAP_FRAMES * max(1.0, float(np.median(skipped)))
    is_break |= steps > _GAP_LENGTHS * length_scale
    laps = np.cumsum(np.where(is_break, 0.0, steps)) // (longest * length_scale)
    return np.asarray(laps + np.cumsum(is_break), np.int64)


def hold_out(
    posterior: ExactPosterior, model: FieldModel, stretches: Ints
) -> tuple[Misses, Misses]:
    """Of the magnitudes, and of each channel. Both are empty if there is only one stretch.

    `stretches` are each frame's, counted up from 0 along the path.
    """
    evidence = posterior.evidence()
    c, present = evidence.channels, evidence.present
    stretch_of = np.broadcast_to(stretches[:, None], present.shape)[present]
    if not np.ptp(stretch_of):
        return (nothing := Misses(*np.zeros((5, 0)))), nothing

    def by_reading(array: Floats) -> Floats:
        return array.reshape(*present.shape, c, *array.shape[2:])[present]

    root, points = posterior.inverse_factor(), evidence.points[present]
    targets, kernel = by_reading(evidence.targets), model.covariance(points, points)
    priors = model.prior_covariance(points).reshape(-1, c, c)
    errors, variances = targets.copy(), priors.copy()
    gradients = np.zeros((len(points), c, 3))
    cross, values = posterior.whiten(kernel.T).T, root @ targets.ravel()
    errors -= (cross @ values).reshape(-1, c)
    variances -= _squares(cross, c)
    for start, stop in pairwise(np.flatnonzero(np.diff(stretch_of, prepend=-1, append=-1))):
        readings, rows, rest = (
            slice(start, stop),
            slice(c * start, c * stop),
            slice(c * start, None),
        )
        # Leaving readings out projects their columns out of the inverse factor. What those columns
        # explained is given back.
        own = root[rest, rows]
        normal = inverse_root(own.T @ own)
        lost_cross, lost_values = cross[rows, rest] @ own @ normal.T, normal @ (values[rest] @ own)
        errors[readings] += (lost_cross @ lost_values).reshape(-1, c)
        variances[readings] += _squares(lost_cross, c)
        alpha = posterior.alpha - (own @ (lost_values @ normal)) @ root[rest]
        gradients[readings] = posterior.slopes(points[readings], alpha)[1].reshape(-1, c, 3)

    single = model.lasting.taken_out(evidence) if model.lasting else evidence
    factors = by_reading(evidence.factors)
    noise = factors @ factors.transpose(0, 2, 1)
    noise += by_reading(single.weights)[..., None] ** -2.0 * np.eye(c)
    in_channels = noise + (model.lasting.covariance if model.lasting else 0.0)
    noise += (model.lasting.in_magnitude if model.lasting else 0.0) * np.eye(c)

    predicted, along = model.magnitude((targets - errors).reshape(-1, *model.shape))
    measured = model.magnitude(targets.reshape(-1, *model.shape))[0]
    of_magnitudes = [np.einsum("nc,ncd,nd->n", along, m, along) for m in (variances, noise, priors)]
    of_channels = [np.einsum("ncc->nc", m).ravel() for m in (variances, in_channels, priors)]
    slopes = np.einsum("nc,nck->nk", along, gradients), gradients.reshape(-1, 3)
    return (
        _misses(measured - predicted, slopes[0], *of_magnitudes),
        _misses(errors.ravel(), slopes[1], *of_channels),
    )


def _squares(rows: Floats, channels: int) -> Floats:
    """(n, c, c) the products of each reading's rows with each other."""
    by_reading = rows.reshape(-1, channels, rows.shape[1])
    return by_reading @ by_reading.transpose(0, 2, 1)


def _misses(
    errors: Floats, gradients: Floats, variances: Floats, noise: Floats, priors: Floats
) -> Misses:
    return Misses(errors, variances.clip(0.0), noise, np.linalg.norm(gradients, axis=1), priors)
