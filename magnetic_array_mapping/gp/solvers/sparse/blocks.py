"""Blocks of a few cells, each solved on its own, for refinement and for learning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import Columns, Evidence
from ...model import FieldModel
from ...patches import halved
from .cell import Cell, Space
from .plan import Planner, Window

_BLOCK_CELLS = 5  # across: wide enough to tie passes together, and still quick to solve whole


@dataclass(frozen=True)
class CellBlock:
    cells: list[Cell]

    @classmethod
    def of(cls, evidence: Evidence, space: Space) -> CellBlock:
        return cls(list(space.cells(evidence, np.arange(len(evidence))).values()))

    @property
    def frames(self) -> Ints:
        return np.concatenate([cell.frames for cell in self.cells])

    def solve(self) -> Window:
        return Planner(self.cells, halo=0).whole().solve()

    def gram(self, columns: Columns, width: int) -> Floats:
        stops = np.cumsum([len(cell.frames) for cell in self.cells])
        parts = [columns[rows] for rows in map(slice, [0, *stops], stops)]
        return self.solve().gram(parts, width)


def blocks_of(evidence: Evidence, model: FieldModel) -> list[CellBlock]:
    cells = CellBlock.of(evidence, Space(evidence.centres[0], model, is_sketch=True)).cells
    groups = halved(np.array([cell.key for cell in cells]), _BLOCK_CELLS)
    return [CellBlock([cells[index] for index in group]) for group in groups]
