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

_LEAST_SHARE = 8  # numbers of a cell: fewer are not worth the cell's correlations with all others
_ROUNDING = 1e-12
_KEPT_FACTORS = 4  # only variances need a factor, and it can be made again
_BLOCK_CELLS = 3  # across: about ten length scales


class Window:
    def __init__(self, cells: Sequence[Cell], rings: Sequence[int]) -> None:
        """Ring 0 is the tile itself. Nothing is solved until it is needed."""
        self._cells, self._rings = cells, np.array(rings)
        self._side = cells[0].space.side
        self._parts: list[_Part] | None = None
        self._pulls: list[Floats] | None = None
        self._roots: dict[tuple[Key, Basis], Floats] = {}

    @property
    def cells(self) -> Sequence[Cell]:
        return self._cells

    def mean(self, key: Key, basis: Basis) -> Floats:
        """Of the weights of a box."""
        mean = np.zeros(len(basis))
        for part, pull in zip(self.parts(), self._pulls or self._solve(), strict=True):
            link = self._link(key, basis, part)
            mean[: len(link)] += link @ pull[: link.shape[1]]
        return mean

    def root(self, key: Key, basis: Basis) -> Floats:
        """R, where R R^T is the covariance of the weights of a box."""
        if (root := self._roots.get((key, basis))) is None:
            factor = _factor(self)
            cross = np.zeros((len(factor), len(basis)))
            for part in self.parts():
                link = self._link(key, basis, part)
                cross[part.rows, : len(link)] = part.design[:, : link.shape[1]] @ link.T
            whitened = solve_lower(factor, cross)
            root = covariance_root(np.eye(len(basis)) - whitened.T @ whitened)
            if basis.is_shared and key in self._core():
                self._roots[key, basis] = root
        return root

    def keep_roots(self) -> None:
        """For the tile's own cells, while the factor is at hand: a picture will ask for them."""
        for key, cell in self._core().items():
            if cell.basis.is_shared:
                self.root(key, cell.basis)

    def _core(self) -> dict[Key, Cell]:
        return {c.key: c for c, ring in zip(self._cells, self._rings, strict=True) if not ring}

    def _solve(self) -> list[Floats]:
        parts = self.parts()
        values = np.concatenate([np.zeros(0), *(part.summary.values for part in parts)])
        alpha = cho_solve((_factor(self), True), values, check_finite=False) if parts else values
        pulls = self._pulls = [part.design.T @ alpha[part.rows] for part in parts]
        return pulls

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
                if (link := self._link(first.key, first.basis, second)).size:
                    left, right = first.design[:, : len(link)], second.design[:, : link.shape[1]].T
                    is_left = len(left) < right.shape[1]
                    block = (left @ link) @ right if is_left else left @ (link @ right)
                    matrix[first.rows, second.rows] = block
        _add_lasting_errors(matrix, parts)
        return matrix

    def _ranks(self) -> Ints:
        effort = self._cells[0].space.effort
        ranks, left = np.zeros(len(self._cells), dtype=np.int64), effort.budget
        for ring, least in enumerate(effort.least_ranks):
            members = np.flatnonzero(self._rings == ring).tolist()
            share = left // max(1, len(members))
            most = max(least, share if share >= _LEAST_SHARE else 0)
            for member in members if most else ():
                ranks[member] = min(most, len(self._cells[member].summary().values))
            left -= int(ranks[members].sum())
        return ranks

    def _link(self, key: Key, basis: Basis, part: _Part) -> Floats:
        if not are_linked(basis, part.basis):
            return np.zeros((0, 0))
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


def covariance_root(covariance: Floats) -> Floats:
    """In single precision, which is enough for a root and halves the memory."""
    try:
        root = np.linalg.cholesky(covariance + _ROUNDING * np.eye(len(covariance)))
    except np.linalg.LinAlgError:  # a window's rounding can be larger, for very precise readings
        variances, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(variances.clip(0.0))
    return root.astype(np.float32)  # type: ignore[return-value]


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
