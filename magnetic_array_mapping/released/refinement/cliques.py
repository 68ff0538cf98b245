"""The solver of cliques, with the covariances that it used to give."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...estimation import elimination
from ...estimation.elimination import Clique

__all__ = ["Clique", "CliqueSystem"]


class CliqueSystem(elimination.CliqueSystem):
    def covariances(self) -> tuple[Floats, Floats]:
        """Each unknown's variance, and its covariance with the next if both share a clique."""
        variances, with_next = np.zeros((2, self._size))
        every = set(range(len(self._cliques)))
        for number, joint in self.clique_covariances(np.zeros((0, 0)), every):
            unknowns = self._cliques[number].unknowns
            variances[unknowns] = joint.diagonal()
            first, second = np.nonzero(unknowns[:, None] + 1 == unknowns)
            with_next[unknowns[first]] = joint[first, second]
        return variances, with_next
