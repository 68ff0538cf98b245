"""Widens the variance until it holds on stretches of the path that were left out.

Readings along one pass share errors of height, heading, timing and calibration. The model counts
them as independent, so on real data it grows sure of errors that another pass will not repeat.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from ..common.resources import parallel_map
from .evidence import Evidence
from .model import FieldModel
from .patches import nearest_frames, sensor_sample, spread_seeds
from .solvers.exact import ExactPosterior

BAND = 1.959964  # standard deviations that hold 95% of a normal distribution

_FIRST_PATCHES, _PATCHES = 12, 64
_PATCH_RADIUS, _PATCH_READINGS, _SENSORS_A_FRAME = 6.0, 600, 3
_LONGEST_STRETCH = 8.0  # length scales
_COVERAGE = 0.95
_ENOUGH_COVERAGE = 0.925  # a right model lands above this, despite the sample's luck
_LEAST_READINGS = 100
_MAPPED = 0.25  # of the prior variance; above it, a reading tests the prior and not the map


@dataclass(frozen=True)
class Widening:
    scale: float = 1.0
    """On the posterior variance, fading out as that nears the prior's."""
    floor_std: float = 0.0
    shift_std: float = 0.0
    """Metres by which a whole pass may be misplaced; it shows through the field's gradient."""

    def apply(self, variance: Floats, slope: Floats | float, prior_variance: float) -> Floats:
        scaled = self.scale * variance / (1 + (self.scale - 1) * variance / prior_variance)
        return scaled + self.floor_std**2 + (self.shift_std * slope) ** 2


def validate(evidence: Evidence, model: FieldModel) -> tuple[Widening, float | None]:
    """The widening, and the share of held-out readings inside the 95% band without it."""
    radius = _PATCH_RADIUS * model.hyperparameters.length_scale
    prior = model.hyperparameters.signal_std**2
    parts: list[Floats] = []
    for count in (_FIRST_PATCHES, _PATCHES):  # a few patches are enough to pass a right model
        seeds = spread_seeds(evidence.centres, count, radius / 4)[len(parts) :]
        parts += parallel_map(lambda seed: _held_out(evidence, seed, model), seeds)
        held_out = np.hstack(parts)
        plain = _coverage(held_out, Widening(), prior)
        if plain is not None and plain >= _ENOUGH_COVERAGE:
            return Widening(), plain
    return Widening() if plain is None else _fitted(held_out, prior), plain


def _coverage(held_out: Floats, widening: Widening, prior: float) -> float | None:
    squared, variance, noise, slope = held_out
    if len(squared) < _LEAST_READINGS:
        return None
    return float(np.mean(squared <= BAND**2 * (widening.apply(variance, slope, prior) + noise)))


def _fitted(held_out: Floats, prior: float) -> Widening:
    """A heavy-tailed likelihood sets the three parts' proportions, and the coverage their size."""
    squared, variance, noise, slope = held_out
    floor = np.sqrt(np.median(noise))
    units = np.array([1.0, floor, floor / max(slope.mean(), 1e-12)])

    def widened(parts: Floats) -> Widening:
        return Widening(1 + parts[0], *(np.sqrt(parts[1:]) * units[1:]))

    def cost(logs: Floats) -> float:
        variances = widened(np.exp(logs)).apply(variance, slope, prior) + noise
        return float(np.mean(np.log(variances) / 2 + 3 * np.log1p(squared / variances / 5)))

    best = np.exp(minimize(cost, np.zeros(3), method="L-BFGS-B", bounds=[(-6, 9)] * 3).x)
    candidates = [widened(best * size) for size in np.geomspace(0.25, 100, 150)]
    enough = (w for w in candidates if (_coverage(held_out, w, prior) or 0.0) >= _COVERAGE)
    return Widening(*(float(f"{v:.3g}") for v in astuple(next(enough, candidates[-1]))))


def _held_out(evidence: Evidence, seed: int, model: FieldModel) -> Floats:
    """Rows of squared error, field variance, noise variance and slope, a column a reading."""
    length = model.hyperparameters.length_scale
    per_frame = min(_SENSORS_A_FRAME, evidence.weights.shape[1])
    most = _PATCH_READINGS // per_frame
    frames = nearest_frames(evidence.centres, seed, _PATCH_RADIUS * length, most=most)
    values = np.where(evidence.weights[frames] > 0, evidence.targets[frames], np.nan)
    pick = frames[:, None], sensor_sample(values, per_frame, np.random.default_rng(seed))
    patch = Evidence(
        evidence.centres[frames],
        evidence.points[pick],
        evidence.targets[pick],
        evidence.weights[pick],
        evidence.factors[pick],
    )
    # A stretch ends where the path leaves the patch, or has gone far enough.
    steps = np.linalg.norm(np.diff(patch.centres, axis=0, prepend=patch.centres[:1]), axis=1)
    is_break = (np.diff(frames, prepend=frames[0]) > 10) | (steps > 2 * length)
    laps = np.cumsum(np.where(is_break, 0.0, steps)) // (_LONGEST_STRETCH * length)
    present = patch.weights > 0
    stretch_of = np.broadcast_to((np.cumsum(is_break) + laps)[:, None], present.shape)[present]
    if not np.ptp(stretch_of):
        return np.zeros((4, 0))

    posterior = ExactPosterior(patch, model)
    root = posterior.inverse_factor()
    points = patch.points[present]
    errors, totals, slope = np.empty((3, len(stretch_of)))
    for stretch in np.unique(stretch_of):
        rows = np.flatnonzero(stretch_of == stretch)
        columns = root[:, rows]
        covariance = np.linalg.inv(columns.T @ columns)  # of the stretch, given all the others
        errors[rows], totals[rows] = covariance @ posterior.alpha[rows], covariance.diagonal()
        without = posterior.alpha - root.T @ (columns @ errors[rows])
        slope[rows] = np.linalg.norm(posterior.slopes(points[rows], without)[1], axis=1)
    noise = patch.weights[present] ** -2.0 + (patch.factors[present] ** 2).sum(axis=1)
    variance = np.maximum(totals - noise, 0.0)
    is_mapped = variance < _MAPPED * model.hyperparameters.signal_std**2
    return np.array([errors**2, variance, noise, slope])[:, is_mapped]
