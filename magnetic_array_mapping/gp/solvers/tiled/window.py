"""Windows: the summaries of some cells, solved exactly as one Gaussian process."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_solve

from ....arrays import Floats, Ints
from ... import lasting
from ..linalg import cholesky, solve_lower
from .basis import Basis, correlation, gap_between
from .box_field import BoxField, known_directions
from .cell import Cell, Summary
from .effort import Halo
from .space import Place

_LEAST_SHARE = 8  # numbers of a cell: fewer are not worth the cell's correlations with all others
_KEPT_PAIRS = 700  # of cells around a moving robot, of which each update changes only a few
_KEPT_FACTORS = 4  # only variances need a factor, and it can be made again


class Window:
    def __init__(self, cells: Sequence[Cell], rings: Sequence[int], halo: Halo) -> None:
        """Ring 0 is the tile itself. Nothing is solved until it is needed."""
        self.cells, self._rings, self._halo = cells, np.array(rings), halo
        self._parts: list[_Part] | None = None
        self._pulls: list[Floats] | None = None
        self._fields: dict[tuple[Place, Basis], BoxField] = {}

    @classmethod
    def over_all(cls, cells: Sequence[Cell]) -> Window:
        return cls(cells, [0] * len(cells), Halo((math.inf,), 0))

    def certain_cells(self) -> list[Cell]:
        """Those that it takes whatever the others hold."""
        least = self._halo.least_ranks
        return [cell for cell, ring in zip(self.cells, self._rings, strict=True) if least[ring]]

    def solve(self) -> list[Floats]:
        """For each part, the weights that times its correlation with a box give the box's mean."""
        if self._pulls is None:
            parts = self.parts()
            alpha = np.concatenate([np.zeros(0), *(part.summary.values for part in parts)])
            if parts:
                alpha = cho_solve((_factor(self), True), alpha, check_finite=False)
            self._pulls = [part.design.T @ alpha[part.rows] for part in parts]
        return self._pulls

    def field(self, key: Place, basis: Basis, with_variance: bool) -> BoxField:
        field = self._fields.get((key, basis))
        if field is None or (with_variance and field.known is None):
            links = [_link(key, basis, part.cell) for part in self.parts()]
            mean = np.zeros(len(basis))
            for link, pull in zip(links, self.solve(), strict=True):
                mean[: len(link)] += link @ pull[: link.shape[1]]
            known = self._known(basis, links) if with_variance else None
            field = BoxField(basis.functions, mean, known)
            if basis.is_shared:
                self._fields[key, basis] = field
        return field

    def _known(self, basis: Basis, links: Sequence[Floats]) -> Floats:
        factor = _factor(self)
        cross = np.zeros((len(basis), len(factor)))
        for part, link in zip(self.parts(), links, strict=True):
            cross[: len(link), part.rows] = link @ part.design[:, : link.shape[1]].T
        whitened = solve_lower(factor, cross.T)
        return known_directions(whitened.T @ whitened, basis)

    def parts(self) -> list[_Part]:
        if self._parts is None:
            parts, start = [], 0
            for cell, rank in zip(self.cells, self._ranks().tolist(), strict=True):
                if rank:
                    rows = slice(start, start + rank)
                    parts.append(_Part(cell, cell.summary().best(rank), rows))
                    start += rank
            self._parts = parts
        return self._parts

    def upper_covariance(self) -> Floats:
        parts = self.parts()
        matrix = np.eye(parts[-1].rows.stop if parts else 0)
        for index, first in enumerate(parts):
            matrix[first.rows, first.rows] += first.design @ first.design.T
            for second in parts[index + 1 :]:
                if self._halo.is_passing:
                    block = _kept_covariance(first.cell, second.cell)
                    block = block[: len(first.design), : len(second.design)]
                else:
                    block = _covariance(first.cell, first.design, second.cell, second.design)
                matrix[first.rows, second.rows] = block
        _add_lasting_errors(matrix, parts)
        return matrix

    def _ranks(self) -> Ints:
        ranks, left = np.zeros(len(self.cells), dtype=np.int64), self._halo.budget
        for ring, least in enumerate(self._halo.least_ranks):
            members = np.flatnonzero(self._rings == ring).tolist()
            share = left // max(1, len(members))
            most = max(least, share if share >= _LEAST_SHARE else 0)
            for member in members if most else ():
                ranks[member] = min(most, len(self.cells[member].summary().values))
            left -= int(ranks[members].sum())
        return ranks


def _link(key: Place, basis: Basis, cell: Cell) -> Floats:
    """The correlation of a box's weights with a cell's."""
    space = cell.space
    x, y = ((key[axis] - cell.key[axis]) * space.side for axis in (0, 1))
    if gap_between(basis, cell.basis, x, y) >= space.reach(key[2], cell.key[2]):
        return np.zeros((0, 0))
    return correlation(basis, cell.basis, x, y)


def _covariance(first: Cell, left: Floats, second: Cell, right: Floats) -> Floats:
    """Between the numbers of two cells that have these design rows."""
    link = _link(first.key, first.basis, second)
    left, right = left[:, : len(link)], right[:, : link.shape[1]].T
    return (left @ link) @ right if len(left) < right.shape[1] else left @ (link @ right)


@lru_cache(maxsize=_KEPT_PAIRS)
def _kept_covariance(first: Cell, second: Cell) -> Floats:
    return _covariance(first, first.summary().design, second, second.summary().design)


@dataclass(frozen=True)
class _Part:
    """What a window takes of one cell."""

    cell: Cell
    summary: Summary
    rows: slice

    @property
    def design(self) -> Floats:
        return self.summary.design


def _add_lasting_errors(matrix: Floats, parts: Sequence[_Part]) -> None:
    ends = np.concatenate([np.zeros(0), *(part.summary.ends for part in parts)])
    if not len(ends):
        return
    with_ends = np.concatenate(
        [lasting.correlation(ends, part.summary.ends) @ part.summary.end_design for part in parts]
    )
    start = 0
    for part in parts:
        design, stop = part.summary.end_design, part.rows.stop
        own = with_ends[:stop, start : start + design.shape[1]].reshape(stop, -1)
        matrix[:stop, part.rows] += own @ design.reshape(len(design), -1).T
        start += design.shape[1]


@lru_cache(maxsize=_KEPT_FACTORS)
def _factor(window: Window) -> Floats:
    return cholesky(window.upper_covariance)
