"""Solves a sum of dense quadratic costs by nested dissection, with its covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..common.resources import parallel_map
from ..gp.solvers.band import extend_covariance
from ..gp.solvers.linalg import inverse_root

_LEAF = 6  # cliques that are summed at once; smaller fronts cost more in Python than they save
_WORTH_THREADS = 64  # cliques


@dataclass(frozen=True)
class Clique:
    """The cost x^T hessian x / 2 - pull^T x, on some of the unknowns."""

    unknowns: Ints
    hessian: Floats
    pull: Floats


@dataclass(frozen=True)
class _Front:
    eliminated: Ints
    rest: Ints
    inverse: Floats
    """Of the Cholesky factor of the eliminated unknowns."""
    coupling: Floats
    whitened_pull: Floats
    children: Sequence[_Front]
    cliques: range
    """Those that were summed here."""


def dissection_order(places: Floats) -> Ints:
    """An order of (n, 3) places in which each half, and each half of that, lies to one side."""
    if len(places) <= _LEAF:
        return np.arange(len(places))
    order = np.argsort(places[:, np.argmax(places.var(axis=0))], kind="stable")
    halves = order[: len(order) // 2], order[len(order) // 2 :]
    return np.concatenate([half[dissection_order(places[half])] for half in halves])


class CliqueSystem:
    """Cliques that are near in the sequence should be near in space, so that fronts stay small.

    The last `kept` unknowns are not eliminated. `marginal` is the cost that is left on them.
    """

    def __init__(self, cliques: Sequence[Clique], size: int, kept: int = 0) -> None:
        self._cliques, self._size, self._first_kept = cliques, size, size - kept
        self._holders = np.bincount(np.concatenate([c.unknowns for c in cliques]), minlength=size)
        self._holders[self._first_kept :] += 1
        self._root, rest, _ = self._eliminate(range(len(cliques)))
        self.marginal = _summed([rest], np.arange(self._first_kept, size))

    def solve(self, kept: Floats | float = 0.0) -> Floats:
        """The best values of all unknowns, given those of the kept ones."""
        solution = np.zeros(self._size)
        solution[self._first_kept :] = kept
        for front in self._fronts():
            known = front.coupling @ solution[front.rest]
            solution[front.eliminated] = front.inverse.T @ (front.whitened_pull - known)
        return solution

    def deviations(self, kept: Floats, rng: np.random.Generator | None = None) -> Floats:
        """(size, k) how the solution follows (kept, k) changes of the kept unknowns. With `rng`,
        the other unknowns' own uncertainty is drawn as well."""
        changes = np.zeros((self._size, kept.shape[1]))
        changes[self._first_kept :] = kept
        for front in self._fronts():
            known = front.coupling @ changes[front.rest]
            own = rng.standard_normal(known.shape) if rng else 0.0
            changes[front.eliminated] = front.inverse.T @ (own - known)
        return changes

    def log_evidence(self) -> float:
        """What integrating the eliminated unknowns out adds to the log likelihood at zero."""
        return sum(
            float(f.whitened_pull @ f.whitened_pull / 2 + np.log(f.inverse.diagonal()).sum())
            for f in self._fronts()
        )

    def clique_covariances(self, of_kept: Floats, wanted: set[int]) -> Iterator[tuple[int, Floats]]:
        """The numbers of the wanted cliques, each with the covariance of its unknowns."""
        own = self._root.rest - self._first_kept
        pending = [(self._root, of_kept[np.ix_(own, own)])]
        while pending:
            front, of_rest = pending.pop()
            joint = extend_covariance(front.inverse, front.coupling, of_rest)
            order = np.concatenate([front.eliminated, front.rest])
            for number in wanted.intersection(front.cliques):
                yield number, _part(joint, _slots(order, self._cliques[number].unknowns))
            pending += [(c, _part(joint, _slots(order, c.rest))) for c in front.children]

    def _fronts(self) -> Iterator[_Front]:
        """Parents first."""
        pending = [self._root]
        while pending:
            yield (front := pending.pop())
            pending.extend(front.children)

    def _eliminate(self, numbers: range) -> tuple[_Front, Clique, Ints]:
        """With the cost that is left, and how many of these cliques hold each of its unknowns."""
        children: Sequence[_Front] = ()
        if len(numbers) <= _LEAF:
            parts: Sequence[Clique] = [self._cliques[number] for number in numbers]
            tallies: Sequence[Ints] = [np.ones_like(part.unknowns) for part in parts]
        else:
            halves = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
            each = parallel_map if len(numbers) > _WORTH_THREADS else map
            children, parts, tallies = zip(*each(self._eliminate, halves), strict=True)
        unknowns, slots = np.unique(
            np.concatenate([p.unknowns for p in parts]), return_inverse=True
        )
        counts = np.bincount(slots, np.concatenate(tallies)).astype(np.int64)
        is_done = counts == self._holders[unknowns]
        eliminated, others, done = unknowns[is_done], unknowns[~is_done], int(is_done.sum())
        total = _summed(parts, np.concatenate([eliminated, others]))
        inverse = inverse_root(total.hessian[:done, :done])
        coupling, whitened = inverse @ total.hessian[:done, done:], inverse @ total.pull[:done]
        left = coupling.T @ coupling
        np.subtract(total.hessian[done:, done:], left, out=left)
        own = range(0) if children else numbers
        front = _Front(eliminated, others, inverse, coupling, whitened, children, own)
        rest = Clique(others, left, total.pull[done:] - coupling.T @ whitened)
        return front, rest, counts[~is_done]


def _summed(parts: Sequence[Clique], order: Ints) -> Clique:
    size = len(order)
    hessian, pull = np.zeros(size * size), np.zeros(size)
    for part in parts:
        slots = _slots(order, part.unknowns)
        hessian[(slots[:, None] * size + slots).ravel()] += part.hessian.ravel()
        pull[slots] += part.pull
    return Clique(order, hessian.reshape(size, size), pull)


def _part(matrix: Floats, slots: Ints) -> Floats:
    return matrix[slots].take(slots, axis=1)


def _slots(order: Ints, unknowns: Ints) -> Ints:
    sorter = np.argsort(order)
    return sorter[np.searchsorted(order, unknowns, sorter=sorter)]
