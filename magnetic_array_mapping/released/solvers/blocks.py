"""Blocks of cells, each with a field of its own, for the errors that frames share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...gp.evidence import Columns, Evidence
from ...gp.model import FieldModel
from ...gp.patches import halved
from ...gp.solvers.low_rank import LowRank

_ACROSS = 10  # length scales: wide enough to tie passes together, and still quick to solve whole


@dataclass(frozen=True)
class Block:
    frames: Ints
    evidence: Evidence
    model: FieldModel

    def gram(self, columns: Columns, width: int) -> Floats:
        """E^T (K + noise)^-1 E, given the rows of E for `frames`, in that order."""
        return LowRank(self.evidence, self.model).gram(columns, width)


def blocks_of(evidence: Evidence, model: FieldModel, breaks: Sequence[float] = ()) -> list[Block]:
    """All frames. Neighbouring blocks are next to each other."""
    places = (evidence.centres - evidence.centres[0]) / model.hyperparameters.length_scale
    groups = halved(np.rint(places).astype(np.int64), _ACROSS)
    return [Block(rows, evidence[rows], model) for rows in groups]
