"""Poses that are measured in the map's frame. Their errors may last along the path."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ..nodes import Nodes
from .linearised import Rows

_LEAST_STEP = 1e-3  # metres, so that no two nodes have the very same error


def measured_pose_rows(nodes: Nodes, unknowns: Floats, length: float, scale: float = 1.0) -> Rows:
    """`unknowns` are the (n, r) errors in their stated standard deviations, and `scale` their true
    size. Two that lie d apart have the correlation exp(-d / length), or none if that is 0."""
    count, rank = unknowns.shape
    ends = np.column_stack([np.maximum(np.arange(count) - 1, 0), np.arange(count)])
    steps = np.maximum(np.diff(nodes.travel, prepend=0.0), _LEAST_STEP)
    follows = np.diff(nodes.pieces, prepend=-1) == 0
    kept = follows * np.exp(-steps / length) if length else np.zeros(count)
    stds = scale * np.sqrt(1 - kept**2)
    errors = (unknowns - kept[:, None] * unknowns[ends[:, 0]]) / stds[:, None]
    slopes = np.column_stack([-kept, np.ones(count)]) / stds[:, None]
    jacobians = (slopes[:, None, :, None] * np.eye(rank)[:, None]).reshape(count, rank, -1)
    columns = nodes.columns(np.where(follows[:, None], ends, ends[:, 1:])).reshape(count, -1)
    return Rows(errors, jacobians, columns, ends[:, 1], -rank * float(np.log(stds).sum()))
