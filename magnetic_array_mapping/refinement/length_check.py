"""Learns the length scale again from dense readings, once their poses are corrected.

Thinned patches miss the fine detail of a real field. With too long a length scale, refinement
would bend the path to smooth that detail away.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.resources import parallel_map
from ..gp.evidence import Evidence
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.patches import nearest_frames, spread_seeds
from ..gp.solvers.sparse.cell import Space
from ..gp.solvers.sparse.plan import Planner

_PATCHES, _PATCH_RADIUS, _PATCH_READINGS = 4, 4.0, 10_000
_SHORTER, _MOST_STEPS = 0.9, 6
_CLEAR_GAIN = 2.0  # in log likelihood


def best_length_scale(evidence: Evidence, hyperparameters: Hyperparameters) -> float:
    best = hyperparameters.length_scale
    radius = _PATCH_RADIUS * best
    most = max(1, _PATCH_READINGS // evidence.weights.shape[1])
    patches = [
        evidence[nearest_frames(evidence.centres, seed, radius, most=most)]
        for seed in spread_seeds(evidence.centres, _PATCHES, radius)
    ]

    def likelihood(length_scale: float) -> float:
        space = Space(
            evidence.centres[0], replace(hyperparameters, length_scale=length_scale), True
        )

        def of_patch(patch: Evidence) -> float:
            cells = list(space.cells(patch, np.arange(len(patch))).values())
            return Planner(cells, halo=0).whole().solve().log_likelihood()

        return sum(parallel_map(of_patch, patches))

    highest = likelihood(best)
    for _ in range(_MOST_STEPS):
        shorter = max(float(f"{_SHORTER * best:.4g}"), 1e-3)
        if (candidate := likelihood(shorter)) < highest + _CLEAR_GAIN:
            break
        best, highest = shorter, candidate
    return best
