"""How a survey's pose errors are treated. The full solve decides, and the live update follows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..arrays import Floats
from ..gp.model import Hyperparameters, Learned
from ..gp.noise import Observations, curvature_variance
from ..poses.drift_rates import DriftRates

_LARGEST_ERROR = 0.9  # length scales: past it, frames settle on the wrong hill
# The second-order term that Algorithm 1 leaves out, over the noise of a frame's mean reading.
# Below this, linearising again gains nothing, and only fits the field's misfit to the kernel.
_NEGLIGIBLE_CURVATURE = 0.25
_WORSE_FRAMES = 0.9  # the quantile that decides: a poorly localised stretch counts, a glitch not

Treatment = Literal["as_measured", "first_order", "refined", "cautious"]


@dataclass(frozen=True)
class Plan:
    treatment: Treatment
    """as_measured is Algorithm 1. first_order is the same map, and moves each pose once by its
    own error. refined linearises again at the moved poses. cautious is what that falls back on."""
    method: str = "array_nigp"
    drift: DriftRates | None = None
    bias_std: float = 0.0
    """Of the constant that each sensor adds to its readings (uT)."""
    height_spread: float = 0.0
    """The standard deviation of the sensors' heights (m)."""
    fallback: str | None = None
    """Why the treatment is cautious."""
    may_persist: bool = False
    """The full solve is to learn whether the errors last along the path."""
    persistence_length: float = 0.0
    """Metres of travel for which they do; 0 if they are independent or drift."""
    persistence_scale: float = 1.0
    """Their standard deviation then, over the stated one."""

    @property
    def errors(self) -> str:
        """How the pose errors behave, in the report's words."""
        if self.drift:
            return "drift"
        return "persistent" if self.persistence_length else "independent"

    def fallen_back(self, reason: str) -> Plan:
        return replace(self, treatment="cautious", fallback=reason)

    def fitted_to(self, observations: Observations, learned: Learned) -> Plan:
        """Refine only where the errors are large enough to gain by it, and small enough to undo."""
        if self.treatment != "refined":
            return self
        plan, scales = replace(self, bias_std=learned.bias_std), learned.model.hyperparameters
        covariances = _in_length_scales(observations, scales)
        frame_noise = scales.noise_std**2 / observations.arms.shape[1]
        curvature = np.quantile(second_order_variance(observations, scales), _WORSE_FRAMES)
        if curvature < _NEGLIGIBLE_CURVATURE**2 * frame_noise:
            return replace(plan, treatment="first_order")
        error = float(np.sqrt(np.median(np.linalg.eigvalsh(covariances)[:, -1])))
        if error > _LARGEST_ERROR:
            return plan.fallen_back(f"the pose errors are {error:.1f} length scales")
        return plan


def second_order_variance(observations: Observations, scales: Hyperparameters) -> Floats:
    """(N,) the error of a frame's readings that linearising at its measured pose leaves out."""
    return scales.signal_std**2 * curvature_variance(_in_length_scales(observations, scales))


def _in_length_scales(observations: Observations, scales: Hyperparameters) -> Floats:
    roots = observations.shift_roots() / scales.length_scale
    return roots @ roots.transpose(0, 2, 1)
