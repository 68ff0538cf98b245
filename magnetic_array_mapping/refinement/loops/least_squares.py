"""Sparse least squares whose few last unknowns touch every row, with draws from its posterior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...arrays import Floats, Ints

_MOST_LOG_STEP = 0.7  # a scale at most doubles or halves in a round
_OUTLIER = 3.0  # standard deviations at which a cost's weight has halved


@dataclass(frozen=True)
class Rows:
    """k whitened costs of r rows, each on c unknowns."""

    residuals: Floats
    """(k, r)"""
    jacobians: Floats
    """(k, r, c)"""
    columns: Ints
    """(k, c)"""
    groups: Sequence[int]
    """For each of the r rows, which learned scale divides it."""

    @classmethod
    def prior(cls, columns: Ints, errors: Floats, stds: Floats, group: int) -> Rows:
        """Independent, on one unknown each."""
        weights = 1 / stds.reshape(-1, 1)
        return cls(
            errors.reshape(-1, 1) * weights, weights[..., None], columns.reshape(-1, 1), [group]
        )

    def after(self, step: Floats) -> Rows:
        """To first order, once all unknowns have moved by this step."""
        changes = (self.jacobians @ step[self.columns][..., None])[..., 0]
        return replace(self, residuals=self.residuals + changes)


def cauchy_weights(squares: Floats) -> Floats:
    """On the rows of costs with these squared residuals, so that outliers lose their pull."""
    return 1 / np.sqrt(1 + squares / _OUTLIER**2)


class LeastSquares:
    def __init__(self, parts: Sequence[Rows], scales: Floats, size: int, shared: int) -> None:
        """The last `shared` of the `size` unknowns are eliminated densely."""
        self._groups = np.concatenate([np.tile(p.groups, len(p.residuals)) for p in parts])
        weights = 1 / scales[self._groups]
        self._residuals = weights * np.concatenate([p.residuals.ravel() for p in parts])
        widths = np.concatenate([np.full(p.residuals.size, p.columns.shape[1]) for p in parts])
        entries = np.concatenate([p.jacobians.ravel() for p in parts]) * np.repeat(weights, widths)
        columns = [np.broadcast_to(p.columns[:, None], p.jacobians.shape).ravel() for p in parts]
        self._jacobian = sparse.csr_matrix(
            (entries, np.concatenate(columns), np.r_[0, np.cumsum(widths)]), (len(widths), size)
        )
        hessian, self._own = (self._jacobian.T @ self._jacobian).tocsc(), size - shared
        self._factor = splu(
            hessian[: self._own, : self._own],
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,  # the factor is too sparse to gain from larger blocks
            panel_size=1,
            options={"SymmetricMode": True},
        )
        border = hessian[:, self._own :].toarray()
        self._coupling = self._factor.solve(border[: self._own])
        self._schur = border[self._own :] - border[: self._own].T @ self._coupling

    def step(self) -> Floats:
        return self._solve(-self._residuals[:, None])[:, 0]

    def draws(self, count: int) -> Floats:
        """(size, count) errors of the solution. They cost far less than its covariance."""
        return self._solve(self._noise(count))

    def rescaled(self, scales: Floats, usual: Floats, spreads: Floats, count: int) -> Floats:
        """A step towards the likeliest scales, whose logs have a Gaussian prior about `usual`.

        Each group's squared residuals should add up to its degrees of freedom, which are what
        the same fit leaves of pure noise.
        """
        targets = np.column_stack([self._residuals, self._noise(count)])
        left = (targets - self._jacobian @ self._solve(targets)) ** 2
        squares = np.bincount(self._groups, left[:, 0], len(scales))
        freedom = np.bincount(self._groups, left[:, 1:].mean(axis=1), len(scales))
        precisions = 1 / np.maximum(spreads, 1e-6) ** 2
        pull = squares - freedom - precisions * np.log(scales / usual)
        step = pull / (squares + freedom + precisions)
        return np.asarray(scales * np.exp(np.clip(1.5 * step, -_MOST_LOG_STEP, _MOST_LOG_STEP)))

    def _noise(self, count: int) -> Floats:
        # Seeded, so that a survey always gives the same map.
        signs = np.random.default_rng(0).integers(0, 2, (len(self._residuals), count), np.int8)
        return 2.0 * signs - 1.0

    def _solve(self, targets: Floats) -> Floats:
        pulls = self._jacobian.T @ targets
        own = pulls[: self._own]
        shared = np.linalg.solve(self._schur, pulls[self._own :] - self._coupling.T @ own)
        return np.vstack([self._factor.solve(own) - self._coupling @ shared, shared])
