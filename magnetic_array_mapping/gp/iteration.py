"""Algorithm 1 of Edridge and Kok. NIGP and the plain GP differ only in the noise block."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .evidence import Evidence
from .models.squared_exponential import Hyperparameters
from .noise import Observations, linearise
from .posterior import Posterior
from .solvers.choice import make_solver

logger = logging.getLogger("magnetic_array_mapping")

_SLOW_READINGS = 500_000  # a round takes long enough to be worth a line of progress


@dataclass(frozen=True)
class Fit:
    posterior: Posterior
    converged: bool
    changes: tuple[float, ...]
    """Each round's RMS change of the gradients, as a share of signal_std / length_scale."""
    mean: Floats | None = None
    """(N, m) at the readings, if the iteration needed it."""

    @property
    def rounds(self) -> int:
        return max(1, len(self.changes))


def iterate(
    observations: Observations,
    hyperparameters: Hyperparameters,
    solver: str,
    method: str = "array_nigp",
    max_rounds: int = 30,
    tolerance: float = 0.005,
    extra_variance: Floats | float = 0.0,
) -> Fit:
    """Alternate between the noise blocks and the gradients, which start at zero."""

    def evidence(gradients: Floats | None) -> Evidence:
        return linearise(observations, gradients, method, hyperparameters, extra_variance)

    solve = make_solver(solver, hyperparameters)
    if method == "gp" or not observations.pose_roots.any():
        return Fit(solve(evidence(None)), True, ())

    # A round needs only the gradients at the readings, so only the last is solved in full.
    sketch = make_solver(solver, hyperparameters, is_sketch=True)
    present = np.isfinite(observations.values)
    typical_gradient = hyperparameters.signal_std / hyperparameters.length_scale
    changes: list[float] = []
    gradients, looks_last = None, False
    while True:
        # Never back to sketches: their small difference from a full solve would count as change.
        looks_last |= len(changes) > 1 and changes[-1] ** 2 < tolerance * changes[-2] / 2
        posterior = (solve if looks_last else sketch)(evidence(gradients))
        previous, (mean, gradients) = gradients, posterior.slopes_at_evidence()
        step = gradients if previous is None else gradients - previous
        squared = np.einsum("nmk,nmk->nm", step, step)[present]
        changes.append(float(np.sqrt(squared.mean())) / typical_gradient)
        if present.size > _SLOW_READINGS:
            logger.info("Round %d: the gradients changed by %.4f", len(changes), changes[-1])
        if changes[-1] < tolerance or len(changes) >= max_rounds:
            break
        del posterior, previous, step, mean  # else two rounds' arrays are held at once
    if solver != "exact" and not looks_last:
        del posterior, gradients, step
        posterior = solve(evidence(previous))
    return Fit(posterior, changes[-1] < tolerance, tuple(changes), mean)
