"""A cell's frames, boiled down to pseudo-readings: what they alone say of the field at pivots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from ....arrays import Floats, Ints
from ...evidence import Evidence
from ...model import FieldModel
from ..linalg import inverse_root
from .effort import Effort
from .frames import Compression
from .passes import ends_of, integrated_out
from .pivots import Pivots

_CHUNK_NUMBERS = 1500  # keeps a chunk's features in the processor's cache
_RIDGE = 1e-6  # of the prior's precision, for a direction that no reading shows


@dataclass(frozen=True)
class Summary:
    """Any of the pseudo-readings may be used without the others, as real ones may."""

    pivots: Floats
    """(k, 3)"""
    spacings: Floats
    """(k,) from each pivot to the nearest earlier one: the size of the detail that it adds."""
    values: Floats
    """(k c,)"""
    noise_root: Floats
    """(k c, k c) R, where R R^T is their noise. A root keeps its digits in single precision."""


@dataclass(frozen=True)
class LastingSummary(Summary):
    """Where passes disagree, that is no field but their lasting errors, which go on in other
    cells. The misfits say so. Their noise has nothing in common with the pseudo-readings'."""

    ends: Floats
    links: Floats
    """Of the pseudo-readings, as in `Shared`."""
    misfits: Floats
    """(j,) each belongs to one channel at one end."""
    misfit_places: Floats
    misfit_noise: Floats
    misfit_links: Floats


def summarise(
    model: FieldModel, effort: Effort, evidence: Evidence, frames: Ints, travel: Floats
) -> Summary:
    """`frames` are the evidence's numbers along the path, and `travel` the metres to each."""
    lasting = None if effort.is_sketch else model.lasting
    others = evidence.targets[..., None]
    if lasting is not None:
        evidence = lasting.taken_out(evidence)
        errors = np.tile(lasting.root, (len(evidence), evidence.points.shape[1], 1))
        others = np.concatenate([others, errors], axis=2)
    pivots, gram, by_frame = _regression(model, effort, evidence, others)
    size, spacings = len(pivots.root), _spacings(pivots.points)
    if lasting is not None:
        ends, travel = ends_of(frames), travel / lasting.length
        with_others, with_itself = np.split(by_frame, [size + 1], axis=2)
        explained, by_end, among_ends = integrated_out(with_others, with_itself, ends, travel)
        gram -= explained
    inverse = inverse_root(gram[:size, :size] + _RIDGE * np.eye(size))
    root, fitted = pivots.root @ inverse.T, inverse @ gram[:size, size]
    plain: tuple[Any, Any, Any, Any] = (
        pivots.points,
        spacings,
        root @ fitted,
        root.astype(np.float32),
    )
    if lasting is None:
        return Summary(*plain)

    as_field = by_end[:, :size] @ inverse.T
    noise = among_ends - as_field @ as_field.T
    kept = _telling(noise, effort.least_misfit)
    return LastingSummary(
        *plain,
        ends=travel[ends],
        links=root @ as_field.T,
        misfits=(by_end[:, size] - as_field @ fitted)[kept],
        misfit_places=evidence.centres[ends.ravel()[kept // evidence.channels]],
        misfit_noise=noise[np.ix_(kept, kept)],
        misfit_links=noise[kept],
    )


def _regression(
    model: FieldModel, effort: Effort, evidence: Evidence, others: Floats
) -> tuple[Pivots, Floats, Floats]:
    """With the noise made white: the Gram matrix of the pivots' features and the first of the
    (N, m c, q) other columns, and each frame's products of the rest with all columns."""
    c, precisions = evidence.channels, evidence.weights**2
    variance = effort.between_sensors / max(float(precisions.max()), 1e-100)
    compression = Compression.of(model, evidence.points, variance)
    count = len(compression.sensors)
    points = evidence.points[:, compression.sensors].reshape(-1, 3)
    by_point = np.repeat(precisions.sum(axis=1) / (c * count), count)
    pivots = Pivots.among(model, points, by_point, effort.left_out)

    size, step = len(pivots.root), max(1, _CHUNK_NUMBERS // (c * count))
    gram, by_frame = np.zeros((size + 1, size + 1)), []
    for start in range(0, len(evidence), step):
        part = slice(start, start + step)
        features = pivots.features(slice(count * start, count * part.stop))
        features = features.reshape(-1, count * c, size)
        rows = compression.whitened(evidence[part], features, others[part])
        flat = rows.reshape(-1, rows.shape[2])
        gram += (flat.T @ flat)[: size + 1, : size + 1]
        by_frame.append(rows[..., size + 1 :].transpose(0, 2, 1) @ rows)
    return pivots, gram, np.concatenate(by_frame)


def _telling(covariance: Floats, least: float) -> Ints:
    """The numbers that each add more than this variance to the others."""
    if covariance.diagonal().max() <= least:
        return np.zeros(0, np.int64)
    _, order, rank, _ = dpstrf(covariance, tol=least, lower=True)
    return np.asarray(order[:rank] - 1, np.int64)


def _spacings(points: Floats) -> Floats:
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    widest = max(float(distances.max()), 1e-6)
    return np.where(np.tri(len(points), k=-1, dtype=bool), distances, widest).min(axis=1) + 1e-9
