"""Windows: the summaries of some cells, solved exactly as one Gaussian process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_solve

from ....arrays import Floats, Ints
from ... import lasting
from ...evidence import Columns, Evidence
from ...model import FieldModel
from ...patches import halved
from ..linalg import cholesky, solve_lower
from .basis import Basis, are_linked, correlation
from .cell import Cell, Summary, cells_of
from .space import Key, Space

# How many numbers a window takes before the rings around its tile give only their best known ones.
_BUDGET = {False: 1800, True: 500}  # in a full solve, and in a sketch
_LEAST_RANKS = {False: (10_000, 10_000, 12), True: (10_000, 20, 0)}  # of a cell, by its ring
_KEPT_FACTORS = 6  # only variances need a factor, and it can be made again
_BLOCK_CELLS = 3  # across: about ten length scales


class Window:
    def __init__(self, cells: Sequence[Cell], rings: Sequence[int]) -> None:
        """Ring 0 is the tile itself. Nothing is solved until it is needed."""
        self._cells, self._rings = cells, np.array(rings)
        self._side = cells[0].space.side
        self._parts: list[_Part] | None = None
        self._pulls: list[Floats] | None = None

    @property
    def cells(self) -> Sequence[Cell]:
        return self._cells

    def mean(self, key: Key, basis: Basis) -> Floats:
        """Of the weights of a box."""
        parts, pulls = self.parts(), self._pulls
        if pulls is None:
            values = np.concatenate([part.summary.values for part in parts] or [np.zeros(0)])
            alpha = (
                cho_solve((_factor(self), True), values, check_finite=False) if parts else values
            )
            pulls = self._pulls = [part.design.T @ alpha[part.rows] for part in parts]
        terms = (
            self._link(key, basis, part) @ pull
            for part, pull in zip(parts, pulls, strict=True)
            if are_linked(basis, part.basis)
        )
        return sum(terms, np.zeros(len(basis)))

    def covariance(self, key: Key, basis: Basis) -> Floats:
        """Of the weights of a box."""
        factor = _factor(self)
        cross = np.zeros((len(factor), len(basis)))
        for part in self.parts():
            if are_linked(basis, part.basis):
                cross[part.rows] = part.design @ self._link(key, basis, part).T
        whitened = solve_lower(factor, cross)
        return np.eye(len(basis)) - whitened.T @ whitened

    def parts(self) -> list[_Part]:
        if self._parts is None:
            parts, start = [], 0
            for cell, rank in zip(self._cells, self._ranks().tolist(), strict=True):
                if rank:
                    rows = slice(start, start + rank)
                    parts.append(_Part(cell.key, cell.basis, cell.summary().best(rank), rows))
                    start += rank
            self._parts = parts
        return self._parts

    def upper_covariance(self) -> Floats:
        parts = self.parts()
        matrix = np.eye(parts[-1].rows.stop if parts else 0)
        for index, first in enumerate(parts):
            matrix[first.rows, first.rows] += first.design @ first.design.T
            for second in parts[index + 1 :]:
                if not are_linked(first.basis, second.basis):
                    continue
                link = self._link(first.key, first.basis, second)
                if len(first.design) < len(second.design):
                    matrix[first.rows, second.rows] = (first.design @ link) @ second.design.T
                else:
                    matrix[first.rows, second.rows] = first.design @ (link @ second.design.T)
        _add_lasting_errors(matrix, parts)
        return matrix

    def _ranks(self) -> Ints:
        is_sketch = self._cells[0].space.is_sketch
        ranks, left = np.zeros(len(self._cells), dtype=np.int64), _BUDGET[is_sketch]
        for ring, least in enumerate(_LEAST_RANKS[is_sketch]):
            members = np.flatnonzero(self._rings == ring).tolist()
            most = max(least, left // max(1, len(members)))
            for member in members if most else ():
                ranks[member] = min(most, len(self._cells[member].summary().values))
            left -= int(ranks[members].sum())
        return ranks

    def _link(self, key: Key, basis: Basis, part: _Part) -> Floats:
        x, y = (key[0] - part.key[0]) * self._side, (key[1] - part.key[1]) * self._side
        return correlation(basis, part.basis, x, y)


@dataclass(frozen=True)
class _Part:
    """What a window takes of one cell."""

    key: Key
    basis: Basis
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


@dataclass(frozen=True)
class CellBlock:
    cells: Sequence[Cell]

    @property
    def frames(self) -> Ints:
        return np.concatenate([cell.frames for cell in self.cells])

    def gram(self, columns: Columns, width: int) -> Floats:
        gram, summarised, start = np.zeros((width, width)), [], 0
        for cell in self.cells:
            part, start = columns[start : start + len(cell.frames)], start + len(cell.frames)
            used, local = np.unique(part.indices, return_inverse=True)
            dense = Columns(part.values, local.reshape(part.indices.shape)).dense(len(used))
            whitened = cell.evidence.whitened(dense)
            own, flat = cell.summarised(whitened), whitened.reshape(-1, len(used))
            gram[np.ix_(used, used)] += flat.T @ flat - own.T @ own  # what no field can explain
            summarised.append(np.zeros((len(own), width)))
            summarised[-1][:, used] = own
        factor = cholesky(Window(self.cells, [0] * len(self.cells)).upper_covariance)
        whitened = solve_lower(factor, np.vstack(summarised))
        return gram + whitened.T @ whitened


def blocks_of(evidence: Evidence, model: FieldModel, breaks: Sequence[float]) -> list[CellBlock]:
    space = Space.around(evidence, model, breaks, is_sketch=True)
    cells = cells_of(space, evidence, 0, lasting.travel_along(evidence.centres), space.overhang)
    places = np.array([[*c.key[:2], space.band(c.key[2])[0] // space.side] for c in cells], int)
    return [CellBlock([cells[k] for k in group]) for group in halved(places, _BLOCK_CELLS)]
