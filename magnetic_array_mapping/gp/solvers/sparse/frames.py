"""Compresses an array's frames: the field at a few of its sensors gives that at the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import Evidence
from ...model import FieldModel
from .pivots import greedy_pivots, in_order

_FEW_SENSORS = 6  # no fewer would do for them
_WORTHWHILE = 0.7  # of the sensors
_SAMPLED_FRAMES = 3
_RIGID = 1e-4  # length scales by which the sensors' distances may differ from frame to frame
_JITTER = 1e-12


@dataclass(frozen=True)
class Compression:
    sensors: Ints
    """(s,) those that are kept."""
    spreading: Floats | None = None
    """(m, s) the field at all sensors, in terms of that at those. None if all are kept."""

    @classmethod
    def of(cls, model: FieldModel, points: Floats, variance: float) -> Compression:
        """For (n, m, 3) sensors. It leaves out a variance of about `variance`."""
        count = points.shape[1]
        if count <= _FEW_SENSORS or not _is_rigid(points, model.hyperparameters.length_scale):
            return cls(np.arange(count))
        # The lowest frame, as the field is sharpest near the floor, and some of the others.
        rows = [
            points[..., 2].min(axis=1).argmin(),
            *range(0, len(points), 1 + len(points) // _SAMPLED_FRAMES),
        ]
        covariance = np.mean([model.covariance(points[k], points[k]) for k in rows], axis=0)
        c = len(covariance) // count
        covariance = np.einsum("icjc->ij", covariance.reshape(count, c, count, c)) / c
        order, jitter = in_order(points[0]), _JITTER * covariance.max()
        kept = order[greedy_pivots(covariance[np.ix_(order, order)], 1, variance, jitter, count)[0]]
        if len(kept) > _WORTHWHILE * count:
            return cls(np.arange(count))
        own = covariance[np.ix_(kept, kept)] * (1 + _JITTER * np.eye(len(kept)))
        return cls(kept, np.linalg.solve(own, covariance[kept]).T)

    def spread(self, values: Floats) -> Floats:
        """(n, m, k) from the (n, s, k) values of the sensors that are kept."""
        return values if self.spreading is None else self.spreading @ values

    def whitened(self, evidence: Evidence, features: Floats, others: Floats) -> Floats:
        """(n, r, p + q) rows with white noise, which say what the frames say. The columns are the
        kept sensors' (n, s c, p) features, and (n, m c, q) others."""
        if self.spreading is None:
            return evidence.whitened(np.concatenate([features, others], axis=2))
        spreading = np.kron(self.spreading, np.eye(evidence.channels))
        size = spreading.shape[1]
        design = np.empty((*others.shape[:2], size + others.shape[2]))
        design[..., :size], design[..., size:] = spreading, others
        design = evidence.whitened(design)
        gram = design.transpose(0, 2, 1) @ design
        diagonal = np.einsum("nii->ni", gram)
        diagonal += _JITTER * diagonal.max(axis=1, keepdims=True) + 1e-100  # for silent sensors
        roots = np.linalg.cholesky(gram).transpose(0, 2, 1)
        return np.concatenate([roots[..., :size] @ features, roots[..., size:]], axis=2)


def _is_rigid(points: Floats, length_scale: float) -> bool:
    """Whether all frames are of one array, with all its sensors in place."""
    for anchor in 0, points.shape[1] // 3, -1:
        arms = points - points[:, anchor, None]
        distances = np.sqrt(np.einsum("nmk,nmk->nm", arms, arms))
        if np.abs(distances - distances[0]).max() > _RIGID * length_scale:
            return False
    return True
