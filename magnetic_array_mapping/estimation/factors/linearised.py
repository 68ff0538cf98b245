"""The form in which every factor reaches the optimiser."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ..elimination import Clique


@dataclass(frozen=True)
class Rows:
    """k factors of q whitened errors. A step s makes those errors + jacobians s[columns]."""

    errors: Floats
    """(k, q)"""
    jacobians: Floats
    """(k, q, w)"""
    columns: Ints
    """(k, w)"""
    nodes: Ints
    """(k,) where each lies on the path."""
    log_scale: float = 0.0
    """The log determinant of the whitening, for factors whose noise is learned."""

    def weighted(self, weights: Floats) -> Rows:
        """With each factor's cost, or each error's, multiplied by its weight."""
        roots = np.sqrt(weights if weights.ndim == 2 else weights[:, None])
        errors, jacobians = self.errors * roots, self.jacobians * roots[..., None]
        return Rows(errors, jacobians, self.columns, self.nodes, self.log_scale)

    def log_likelihood(self) -> float:
        return self.log_scale - float(np.vdot(self.errors, self.errors)) / 2

    def pieces(self, size: int) -> list[Piece]:
        """Of `size` consecutive factors each."""
        pieces, q = [], self.errors.shape[1]
        for first in range(0, len(self.errors), size):
            own = slice(first, first + size)
            unknowns, slots = np.unique(self.columns[own], return_inverse=True)
            count, width = len(self.errors[own]), len(unknowns)
            cells = np.arange(count * q).reshape(count, q, 1) * width + slots.reshape(count, 1, -1)
            sums = np.bincount(cells.ravel(), self.jacobians[own].ravel(), count * q * width)
            design, errors = np.asarray(sums, float).reshape(-1, width), self.errors[own].ravel()
            clique = Clique(unknowns, design.T @ design, -errors @ design)
            pieces.append(Piece(clique, int(self.nodes[first + count // 2]), design))
        return pieces


@dataclass(frozen=True)
class Piece:
    """Some factors' summed cost."""

    clique: Clique
    node: int
    design: Floats | None = None
    """Their Jacobian by the clique's unknowns."""


def cauchy_weights(squares: Floats, scale: float) -> Floats:
    """For reweighted least squares. An error of `scale` standard deviations counts half."""
    return 1 / (1 + squares / scale**2)
