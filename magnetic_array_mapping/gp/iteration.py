"""Algorithm 1 of Edridge and Kok. NIGP and the plain GP differ only in the noise block."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .kernel import Hyperparameters
from .noise import Observations, linearise
from .posterior import Posterior, Solver

logger = logging.getLogger("magnetic_array_mapping")

_SLOW_READINGS = 500_000  # a round takes long enough to be worth a line of progress


@dataclass(frozen=True)
class Fit:
    posterior: Posterior
    converged: bool
    changes: tuple[float, ...]
    """Each round's RMS change of the gradients, as a share of signal_std / length_scale."""

    @property
    def rounds(self) -> int:
        return max(1, len(self.changes))


def iterate(
    observations: Observations,
    hyperparameters: Hyperparameters,
    solve: Solver,
    method: str = "array_nigp",
    max_rounds: int = 30,
    tolerance: float = 0.005,
    extra_variance: Floats | float = 0.0,
) -> Fit:
    """Alternate between the noise blocks and the gradients, which start at zero."""
    if method == "gp" or not observations.pose_roots.any():
        return Fit(
            solve(linearise(observations, None, "gp", hyperparameters, extra_variance)), True, ()
        )

    present = np.isfinite(observations.values)
    typical_gradient = hyperparameters.signal_std / hyperparameters.length_scale
    changes: list[float] = []
    gradients = None
    while True:
        posterior = solve(
            linearise(observations, gradients, method, hyperparameters, extra_variance)
        )
        previous, gradients = gradients, posterior.slopes_at_evidence()[1]
        step = gradients if previous is None else gradients - previous
        squared = np.einsum("nmk,nmk->nm", step, step)[present]
        changes.append(float(np.sqrt(squared.mean())) / typical_gradient)
        if present.size > _SLOW_READINGS:
            logger.info("Round %d: the gradients changed by %.4f", len(changes), changes[-1])
        if changes[-1] < tolerance or len(changes) >= max_rounds:
            return Fit(posterior, changes[-1] < tolerance, tuple(changes))
        del posterior, previous, step  # else two rounds' arrays are held at once
