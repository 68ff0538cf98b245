"""What refinement finds besides the field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.noise import Observations
from .spread import DriftSpread


@dataclass(frozen=True)
class Estimate:
    moves: Floats
    """(N, 6) each frame's shift, and its rotation vector about the map's axes."""
    offsets: Floats
    """(m,) microtesla."""
    spread: DriftSpread | None = None
    lost_share: float = 0.0
    """Of the frames, those that found no place on the map."""
    is_first_order: bool = False
    """The errors are so small that Algorithm 1's one linearisation was enough."""


def own_errors(evidence: Evidence, mean: Floats) -> Floats:
    """(N, rank) the mean of each frame's pose error, in standard deviations: L^T G^T alpha."""
    weighted = evidence.precision_times((evidence.targets - mean)[..., None])
    return (evidence.factors.transpose(0, 2, 1) @ weighted)[..., 0]


def first_order(observations: Observations, evidence: Evidence, mean: Floats) -> Estimate:
    """From Algorithm 1's last evidence, and its (N, m) mean at the readings."""
    rank = evidence.factors.shape[2]  # 0 if the first round was the last
    moves = observations.pose_roots[..., :rank] @ own_errors(evidence, mean)[..., None]
    return Estimate(moves[..., 0], np.zeros(mean.shape[1]), is_first_order=True)
