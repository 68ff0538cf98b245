"""Learns the length scale again from dense readings, once their poses are corrected.

Thinned patches miss the fine detail of a real field. With too long a length scale, refinement
would bend the path to smooth that detail away.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...common.resources import parallel_map
from ..evidence import Evidence
from ..learning import rounded
from ..patches import nearest_frames, spread_seeds
from ..solvers.low_rank import LowRank

if TYPE_CHECKING:
    from .magnitude import MagnitudeModel

_PATCHES, _PATCH_READINGS = 4, 10_000  # together they cost about one round of refinement
_PATCH_RADIUS = 4.0  # length scales: readings further apart are all but independent
_SHORTER = 0.9  # a step; a length scale that is off by less hardly changes the map
_MOST_STEPS = 6  # down to about half, as each step makes the solver's work larger
_CLEAR_GAIN = 2.0  # in log likelihood: chance gives that to one step in 40


def best_length_scale(evidence: Evidence, model: MagnitudeModel) -> float:
    best = model.hyperparameters.length_scale
    radius = _PATCH_RADIUS * best
    most = max(1, _PATCH_READINGS // evidence.weights.shape[1])
    patches = [
        evidence[nearest_frames(evidence.centres, seed, radius, most=most)]
        for seed in spread_seeds(evidence.centres, _PATCHES, radius)
    ]

    def likelihood(length_scale: float) -> float:
        own = model.with_length_scale(length_scale)
        return sum(parallel_map(lambda patch: LowRank(patch, own).log_likelihood(), patches))

    highest = likelihood(best)
    for _ in range(_MOST_STEPS):
        shorter = max(rounded(_SHORTER * best), 1e-3)
        if (candidate := likelihood(shorter)) < highest + _CLEAR_GAIN:
            break
        best, highest = shorter, candidate
    return best
