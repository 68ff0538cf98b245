"""Cholesky factorisation of I + a sum of overlapping diagonal blocks, one block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...arrays import Floats
from .linalg import inverse_root


class BandFactor:
    """Block s covers the unknowns of `spans[s]`, whose starts and stops never decrease.

    Only a front of one block's size is ever dense: after each block, the unknowns that no later
    block touches are eliminated.
    """

    def __init__(self, spans: Sequence[slice], blocks: Iterable[Floats]) -> None:
        self._spans = spans
        self._steps: list[tuple[Floats, Floats]] = []
        next_starts = [span.start for span in spans[1:]] + [spans[-1].stop]
        carried = np.zeros((0, 0))
        for span, next_start, front in zip(spans, next_starts, blocks, strict=True):
            old = len(carried)
            front[:old, :old] += carried
            fresh = np.arange(old, len(front))
            front[fresh, fresh] += 1.0
            done = next_start - span.start
            inverse = inverse_root(front[:done, :done])
            coupling = inverse @ front[:done, done:]
            carried = coupling.T @ coupling
            np.subtract(front[done:, done:], carried, out=carried)
            self._steps.append((inverse, coupling))

    @property
    def nbytes(self) -> int:
        return sum(inverse.nbytes + coupling.nbytes for inverse, coupling in self._steps)

    def log_determinant(self) -> float:
        return -2 * float(sum(np.log(inverse.diagonal()).sum() for inverse, _ in self._steps))

    def forward(self, values: Floats) -> Floats:
        """L^-1 values, in place."""
        for span, (inverse, coupling) in zip(self._spans, self._steps, strict=True):
            part, done = values[span], len(inverse)
            part[:done] = inverse @ part[:done]
            part[done:] -= coupling.T @ part[:done]
        return values

    def backward(self, values: Floats) -> Floats:
        """L^-T values, in place."""
        for span, (inverse, coupling) in zip(self._spans[::-1], self._steps[::-1], strict=True):
            part, done = values[span], len(inverse)
            part[:done] = inverse.T @ (part[:done] - coupling @ part[done:])
        return values

    def inverse_blocks(self) -> Iterator[tuple[int, Floats]]:
        """Each block's part of the matrix's inverse, last block first (Takahashi's recursion)."""
        later = np.zeros((0, 0))
        for index in reversed(range(len(self._steps))):
            inverse, coupling = self._steps[index]
            kept = coupling.shape[1]
            later = extend_covariance(inverse, coupling, later[:kept, :kept])
            yield index, later


def extend_covariance(inverse: Floats, coupling: Floats, later: Floats) -> Floats:
    """The joint covariance of one step's eliminated unknowns and the `later` ones."""
    gain, done = inverse.T @ coupling, len(inverse)
    joint = np.empty((done + len(later),) * 2)
    cross = np.matmul(-gain, later, out=joint[:done, done:])
    own = inverse.T @ inverse - cross @ gain.T
    # Rounding's asymmetric part would grow from step to step without bound.
    joint[:done, :done] = (own + own.T) / 2
    joint[done:, :done], joint[done:, done:] = cross.T, later
    return joint
