"""Poses that are measured in the map's frame, as by motion capture or a localiser."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .factors.linearised import Rows
from .factors.measured_poses import measured_pose_rows
from .factors.priors import Choice
from .field_prior import FieldPrior
from .nodes import Nodes
from .posterior import Posterior
from .unknowns import Term, Terms


class MeasuredSource:
    def __init__(self, covariances: Floats, rows: Ints, pieces: Ints, travel: Floats) -> None:
        """All but `rows` have one row a node."""
        # The symmetric root's axes follow the map's from node to node, as errors that last do.
        variances, axes = np.linalg.eigh(covariances)
        roots = axes * np.sqrt(variances.clip(0.0))[:, None] @ axes.transpose(0, 2, 1)
        strengths, spanned = np.linalg.eigh(covariances.sum(axis=0))
        is_free = (strengths > 1e-10 * strengths[-1]) | (np.arange(6) == 5)
        directions = roots @ spanned[:, is_free]
        self.nodes = Nodes(rows, pieces, travel, directions, np.ones((len(rows), 6)))
        self.terms: list[Term] = []
        self.length, self.scale = 0.0, 1.0
        """Metres for which an error lasts, and its size over the stated one."""

    def rows(self, poses: Floats, terms: Terms) -> Rows:
        errors = poses.reshape(len(self.nodes), -1)
        return measured_pose_rows(self.nodes, errors, self.length, self.scale)

    def along_arcs(self, step: Floats) -> Floats:
        return step  # measured poses turn too little for it to matter

    def choices(self) -> dict[str, Choice]:
        return {}

    def learn(self, posterior: Posterior, prior: FieldPrior) -> None:
        """The stated covariances hold."""
