"""A patch of a few length scales as one regression on its pivots, for the patch's likelihood."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ..evidence import Columns, Evidence
from ..model import FieldModel
from .linalg import cholesky, solve_lower
from .sparse.effort import FULL
from .sparse.pivots import Pivots


class LowRank:
    def __init__(self, evidence: Evidence, model: FieldModel) -> None:
        points = evidence.points.reshape(-1, 3)
        precisions = (evidence.weights**2).reshape(len(points), -1).mean(axis=1)
        features = Pivots.among(model, points, precisions, FULL.left_out).features()
        whitened = evidence.whitened(features.reshape(*evidence.targets.shape, -1))
        self._evidence, self._features = evidence, whitened.reshape(features.shape)
        gram = self._features.T @ self._features + np.eye(features.shape[1])
        self._factor = cholesky(gram.copy)

    def log_likelihood(self) -> float:
        """Of the evidence, over that of noise alone."""
        targets = self._evidence.whitened(self._evidence.targets[..., None].copy())
        explained = self._explained(targets.reshape(-1, 1))
        return float(np.vdot(explained, explained) / 2 - np.log(self._factor.diagonal()).sum())

    def gram(self, columns: Columns, width: int) -> Floats:
        """E^T (K + noise)^-1 E."""
        whitened = self._evidence.whitened(columns.dense(width)).reshape(-1, width)
        explained = self._explained(whitened)
        return whitened.T @ whitened - explained.T @ explained

    def _explained(self, whitened: Floats) -> Floats:
        return solve_lower(self._factor, self._features.T @ whitened)
