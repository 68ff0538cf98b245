"""Learns the field's prior from a sample of the neighbourhoods, by their marginal likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..common.resources import parallel_map
from ..gp.models.potentials import contracted
from ..gp.scoring import Terms, climb
from ..gp.solvers.linalg import cholesky, inverse_root, solve_lower
from .field_prior import FieldPrior, parts_of
from .local_field import LocalField
from .readings import Readings

_NUMBERS = 3000  # in the sample: they fix each scale to about a tenth
_BATCHES = 2
_NEGLIGIBLE_GAIN = 2.0  # in log likelihood; learning goes on in the next round anyway
_FREEDOM = 8.0  # of a Student-t, as the field's strength varies from place to place
_STEP = 1e-6  # of a distance, for its derivative
_DISTANCES = (0.08, 10.0)  # metres


def learned(
    prior: FieldPrior, readings: Readings, neighbourhoods: Ints, earth: Floats
) -> FieldPrior:
    """A few steps on from `prior`."""
    numbers = (neighbourhoods >= 0).sum() * readings.values[0].size
    stride = max(1.0, numbers / _NUMBERS)
    sample = neighbourhoods[np.arange(stride / 2 - 0.5, len(neighbourhoods), stride).astype(int)]
    batches = np.array_split(sample, min(_BATCHES, len(sample)))
    fields = [LocalField(readings, batch, earth) for batch in batches]
    sources = np.abs([astuple(source) for source in prior.sources]).ravel()
    values = np.r_[sources, prior.noise_std, prior.shared_stds]
    bounds = np.tile([[1e-4], [1e4]], len(values))
    bounds[:, : len(sources) : 2] = np.transpose([_DISTANCES])
    values = climb(
        partial(_summed_terms, fields, prior), values, values > 0, bounds, _NEGLIGIBLE_GAIN
    )[0]
    # With each neighbourhood's strength free, the typical one's is slow to climb to.
    misfit = np.median(np.concatenate([_misfits(field, _with(prior, values)) for field in fields]))
    is_std = np.ones(len(values), bool)
    is_std[: len(sources) : 2] = False
    return _with(prior, np.clip(values * np.where(is_std, np.sqrt(misfit), 1.0), *bounds))


def _misfits(field: LocalField, prior: FieldPrior) -> Floats:
    matrices = field.covariance(prior, prior.parts(field.pairs))
    whitened = [
        solve_lower(cholesky(m.copy), v[:, None])
        for m, v in zip(matrices, field.values, strict=True)
    ]
    return np.square(whitened).sum(axis=(1, 2)) / field.counts


def _with(like: FieldPrior, values: Floats) -> FieldPrior:
    numbers, count = values.tolist(), 2 * len(like.sources)
    sources = tuple(
        type(source)(float(np.copysign(distance, astuple(source)[0])), std)
        for source, distance, std in zip(like.sources, numbers[::2], numbers[1::2], strict=False)
    )
    return FieldPrior(sources, numbers[count], tuple(numbers[count + 1 :]))


def _summed_terms(fields: Sequence[LocalField], like: FieldPrior, values: Floats) -> Terms:
    further = values.copy()
    further[: 2 * len(like.sources) : 2] *= 1 + _STEP
    each = partial(_terms, prior=_with(like, values), further=_with(like, further))
    costs, gradients, curvatures = zip(*parallel_map(each, fields), strict=True)
    return sum(costs), np.sum(gradients, axis=0), np.sum(curvatures, axis=0)


def _terms(field: LocalField, prior: FieldPrior, further: FieldPrior) -> Terms:
    """`further` has each source's distance a little larger."""
    parts = [parts_of(source, field.pairs) for source in prior.sources]
    roots = np.array([inverse_root(m) for m in field.covariance(prior, np.asarray(sum(parts)))])
    whitened = (roots @ field.values[..., None])[..., 0]
    precisions, alphas = roots.transpose(0, 2, 1) @ roots, (whitened[:, None] @ roots)[:, 0]
    (count, size), c = field.samples.shape, field.channels
    squares = (whitened**2).sum(axis=1)
    freedom = _FREEDOM + field.counts
    weights = freedom / (_FREEDOM + squares)
    cost = freedom @ np.log1p(squares / _FREEDOM) / 2 - np.log(np.einsum("bii->bi", roots)).sum()

    # Half the covariance's derivative by each value's log: its trace with the precision, and its
    # product with alpha.
    by_point, traces, pulls = alphas.reshape(count, -1, c), [], []
    traced = contracted(precisions, field.x, field.y) if c == 3 else precisions[None]
    for own, moved in zip(parts, further.sources, strict=True):
        for half in ((parts_of(moved, field.pairs) - own) / (2 * _STEP), own):
            traces.append(np.vdot(traced, half))
            pulls.append(field.effects(half, by_point).sum(axis=3).transpose(1, 2, 0))
    white = prior.noise_std**2 * field.white
    traces.append(sum(np.vdot(precisions[:, k::c, k::c], white) for k in range(c)))
    pulls.append(white @ by_point)
    s = by_point.shape[1] // size
    of_samples = precisions.reshape(count, size, s, -1).sum(axis=2)
    of_samples = of_samples.reshape(count, size, c, size, s, c).sum(axis=4)
    by_sample = by_point.reshape(count, size, s, c).sum(axis=2)
    for std, (correlation, shape) in zip(prior.shared_stds, field.shared_errors(), strict=True):
        traces.append(std**2 * np.einsum("bicjd,bij,bcd->", of_samples, correlation, shape))
        pulls.append(np.repeat(std**2 * correlation @ by_sample @ shape, s, axis=1))
    stacked = np.stack([pull.reshape(count, -1) for pull in pulls], axis=1)
    gradient = traces - np.einsum("b,bkn,bn->k", weights, stacked, alphas)
    curvature = np.einsum("b,bkl->kl", weights, stacked @ precisions @ stacked.transpose(0, 2, 1))
    return float(cost), gradient, 2 * curvature
