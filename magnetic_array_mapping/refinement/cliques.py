"""Solves a sum of dense quadratic costs by nested dissection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..gp.solvers.linalg import inverse_root
from ..gp.solvers.sparse.band import extend_covariance


@dataclass(frozen=True)
class Clique:
    """The cost x^T hessian x / 2 - pull^T x, on some of the unknowns."""

    unknowns: Ints
    hessian: Floats
    pull: Floats


@dataclass(frozen=True)
class _Node:
    eliminated: Ints
    inverse: Floats
    coupling: Floats
    whitened_pull: Floats
    rest: Clique
    counts: Ints
    """How many cliques below this node hold each of the rest."""
    children: Sequence[_Node]


class CliqueSystem:
    """Cliques that are near in the sequence should be near in space, so that fronts stay small."""

    def __init__(self, cliques: Sequence[Clique], size: int) -> None:
        self._size = size
        self._holders = np.bincount(np.concatenate([c.unknowns for c in cliques]), minlength=size)
        self._root = self._eliminate(cliques)

    def solve(self) -> Floats:
        solution, pending = np.zeros(self._size), [self._root]
        while pending:
            node = pending.pop()
            known = node.coupling @ solution[node.rest.unknowns]
            solution[node.eliminated] = node.inverse.T @ (node.whitened_pull - known)
            pending.extend(node.children)
        return solution

    def covariances(self) -> tuple[Floats, Floats]:
        """Each unknown's variance, and its covariance with the next if both share all cliques."""
        variances, with_next = np.zeros((2, self._size))
        pending = [(self._root, np.zeros((0, 0)))]
        while pending:
            node, of_rest = pending.pop()
            joint = extend_covariance(node.inverse, node.coupling, of_rest)
            count = len(node.eliminated)
            variances[node.eliminated] = joint.diagonal()[:count]
            with_next[node.eliminated[:-1]] = joint.diagonal(1)[: max(0, count - 1)]
            order = np.r_[node.eliminated, node.rest.unknowns]
            for child in node.children:
                slots = _slots(order, child.rest.unknowns)
                pending.append((child, joint[np.ix_(slots, slots)]))
        return variances, with_next

    def _eliminate(self, cliques: Sequence[Clique]) -> _Node:
        half = len(cliques) // 2
        children = [self._eliminate(c) for c in (cliques[:half], cliques[half:])] if half else []
        parts = [(child.rest, child.counts) for child in children]
        parts = parts or [(cliques[0], np.ones_like(cliques[0].unknowns))]
        unknowns, slots = np.unique(
            np.concatenate([p.unknowns for p, _ in parts]), return_inverse=True
        )
        counts = np.bincount(slots, np.concatenate([c for _, c in parts])).astype(np.int64)
        is_done = counts == self._holders[unknowns]
        order, done = np.r_[unknowns[is_done], unknowns[~is_done]], int(is_done.sum())
        hessian, pull = np.zeros((len(order), len(order))), np.zeros(len(order))
        for part, _ in parts:
            slots = _slots(order, part.unknowns)
            hessian[np.ix_(slots, slots)] += part.hessian
            pull[slots] += part.pull
        inverse = inverse_root(hessian[:done, :done])
        coupling, whitened = inverse @ hessian[:done, done:], inverse @ pull[:done]
        rest = Clique(
            order[done:],
            hessian[done:, done:] - coupling.T @ coupling,
            pull[done:] - coupling.T @ whitened,
        )
        return _Node(order[:done], inverse, coupling, whitened, rest, counts[~is_done], children)


def _slots(order: Ints, unknowns: Ints) -> Ints:
    sorter = np.argsort(order)
    return sorter[np.searchsorted(order, unknowns, sorter=sorter)]
