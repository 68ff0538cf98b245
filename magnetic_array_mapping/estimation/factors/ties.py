"""Ties: recognised places, and what holds the start of each piece of odometry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from ..nodes import Nodes
from .linearised import Rows
from .odometry import AXES


@dataclass(frozen=True)
class Ties(FrameTable):
    """Each says by how much the later node moves more than the earlier, along AXES."""

    earlier: Ints
    """-1 stands for the map's frame itself."""
    later: Ints
    differences: Floats
    """(k, 4)"""
    stds: Floats
    """(k, 4)"""

    @classmethod
    def none(cls) -> Ties:
        return cls(*np.zeros((2, 0), np.int64), *np.zeros((2, 0, 4)))

    def between(self, moves: Floats) -> Floats:
        """(k, 4, ...) from the nodes' (n, 6, ...) moves."""
        is_node = (self.earlier >= 0).reshape(-1, *[1] * (moves.ndim - 1))
        return (moves[self.later] - is_node * moves[self.earlier])[:, AXES]


def tie_rows(ties: Ties, nodes: Nodes, moves: Floats) -> Rows:
    is_node = ties.earlier >= 0
    earlier = np.where(is_node, ties.earlier, ties.later)
    slopes = [
        -1.0 * is_node[:, None, None] * nodes.directions[earlier],
        nodes.directions[ties.later],
    ]
    jacobians = np.concatenate(slopes, axis=2)[:, AXES] / ties.stds[..., None]
    errors = (ties.between(moves) - ties.differences) / ties.stds
    columns = np.hstack([nodes.columns(earlier), nodes.columns(ties.later)])
    return Rows(errors, jacobians, columns, ties.later)
