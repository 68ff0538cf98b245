"""Blocks of cells, each with a field of its own, for the errors that frames share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ....poses.travel import travel_along
from ...evidence import Columns, Evidence
from ...model import FieldModel
from ...patches import halved
from ..linalg import cholesky, solve_lower
from .cell import Cell, cells_of
from .space import Space
from .window import Window

_BLOCK_CELLS = 3  # across: about ten length scales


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
        factor = cholesky(Window.over_all(self.cells).upper_covariance)
        whitened = solve_lower(factor, np.vstack(summarised))
        return gram + whitened.T @ whitened


def blocks_of(evidence: Evidence, model: FieldModel, breaks: Sequence[float]) -> list[CellBlock]:
    space = Space.around(evidence, model, breaks, is_sketch=True)
    cells = cells_of(space, evidence, 0, travel_along(evidence.centres), space.overhang)
    places = np.array([[*c.key[:2], space.band(c.key[2])[0] // space.side] for c in cells], int)
    return [CellBlock([cells[k] for k in group]) for group in halved(places, _BLOCK_CELLS)]
