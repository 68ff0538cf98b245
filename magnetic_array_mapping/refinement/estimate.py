"""What refinement finds besides the field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.iteration import Fit
from ..gp.noise import Observations
from .spread import DriftSpread


@dataclass(frozen=True)
class Estimate:
    moves: Floats
    """(N, 6) each frame's shift, and its rotation vector about the map's axes."""
    biases: Floats
    """(m,) microtesla."""
    spread: DriftSpread | None = None
    lost_share: float = 0.0
    """Of the frames, those that found no place on the map."""


def own_errors(evidence: Evidence, mean: Floats) -> Floats:
    """(N, rank) the mean of each frame's pose error, in standard deviations: L^T G^T alpha."""
    weighted = evidence.precision_times((evidence.targets - mean)[..., None])
    return (evidence.factors.transpose(0, 2, 1) @ weighted)[..., 0]


def first_order(observations: Observations, fit: Fit) -> Estimate:
    """One step of each pose, from Algorithm 1's last round."""
    moves = np.zeros((len(observations), 6))
    if fit.mean is not None:
        errors = own_errors(fit.evidence, fit.mean)  # of rank 0 if the first round was the last
        moves = (observations.pose_roots[..., : errors.shape[1]] @ errors[..., None])[..., 0]
    return Estimate(moves, np.zeros(observations.arms.shape[1]))
