"""Algorithm 1 of Edridge and Kok. NIGP and the plain GP differ only in the noise block."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..settings import IterationSettings
from .evidence import Evidence
from .noise import Observations, linearise
from .posterior import Posterior
from .solvers.choice import Solver

logger = logging.getLogger("magnetic_array_mapping")

_SLOW_READINGS = 500_000  # a round takes long enough to be worth a line of progress
_MILD, _SAMPLE = 1.0, 500  # of the noise's variance; frames
SETTLED = 0.3
"""A round that changes the map at the readings by less than this share of their noise is idle."""


@dataclass(frozen=True)
class Fit:
    posterior: Posterior
    converged: bool
    changes: tuple[float, ...]
    """Each round's RMS change of the gradients, as a share of signal_std / length_scale."""
    evidence: Evidence
    """Of the frames that were solved. In a live update the posterior holds earlier ones too."""
    mean: Floats | None = None
    """(N, m c) at the readings, if the iteration needed it."""

    @property
    def rounds(self) -> int:
        return max(1, len(self.changes))


def iterate(
    observations: Observations,
    solver: Solver,
    method: str,
    rule: IterationSettings,
    extra_variance: Floats | float = 0.0,
) -> Fit:
    """Alternate between the noise blocks and the gradients, which start at zero."""
    scales = solver.model.hyperparameters
    evidence = linearise(observations, None, method, solver.model, extra_variance)
    if method == "gp" or not observations.pose_roots.any():
        return Fit(solver.solve(evidence), True, (), evidence)

    present = np.isfinite(observations.values)
    changes: list[float] = []
    mean, gradients = np.zeros(present.shape), np.zeros((*present.shape, 3))
    is_sketch = solver.name != "exact"  # a round needs only the gradients at the readings
    while True:
        # Never back to sketches: their small difference from a full solve would count as change.
        is_last = len(changes) + 1 == rule.max_rounds
        is_foreseen = is_sketch and (
            _looks_last(changes, rule.tolerance) or (len(changes) == 1 and _is_mild(evidence))
        )
        is_sketch &= solver.is_lazy or not (is_last or is_foreseen)
        posterior = solver.sketch(evidence) if is_sketch else solver.solve(evidence)
        new_mean, new_gradients = solver.slopes_at(posterior, evidence)
        moved = _rms(new_mean - mean, present)
        turned = _rms(new_gradients - gradients, present)
        changes.append(turned * scales.length_scale / scales.signal_std)
        mean, gradients = new_mean, new_gradients
        if present.size > _SLOW_READINGS:
            logger.info("Round %d: the gradients changed by %.4f", len(changes), changes[-1])
        # A few gradients may swing for good without moving the map.
        is_idle = moved < SETTLED * scales.noise_std
        if changes[-1] < rule.tolerance or is_last or (is_foreseen and is_idle):
            break
        del posterior, evidence  # else two rounds' arrays are held at once
        evidence = linearise(observations, gradients, method, solver.model, extra_variance)
    if is_sketch:
        del posterior, gradients, new_gradients
        posterior = solver.solve(evidence)
    converged = changes[-1] < rule.tolerance or is_idle
    return Fit(posterior, converged, tuple(changes), evidence, mean)


def _looks_last(changes: list[float], tolerance: float) -> bool:
    """Whether the next change, shrinking as the last did, is well inside the tolerance."""
    return len(changes) > 1 and changes[-1] ** 2 < tolerance * changes[-2] / 2


def _is_mild(evidence: Evidence) -> bool:
    """Whether the pose errors show so little that the first round's gradients will do."""
    sample = evidence[:: 1 + len(evidence) // _SAMPLE]
    shown = np.square(sample.factors * sample.weights[..., None]).sum()
    return bool(shown < _MILD * np.count_nonzero(sample.weights))


def _rms(changes: Floats, present: Bools) -> float:
    changes[~present] = 0.0
    return float(np.sqrt(np.vdot(changes, changes) / np.count_nonzero(present)))
