<<<<<<< Updated upstream
"""Refinement with its guard: where the poses cannot be recovered, a cautious estimate instead."""
=======
"""Solves for the field, and places the frames on it as the plan says."""
>>>>>>> Stashed changes

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

<<<<<<< Updated upstream
from ..gp.evidence import Evidence
from ..gp.iteration import Fit, iterate
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.noise import Observations, curvature_variance
from ..gp.solvers.choice import make_solver
from .drift import Drift
from .estimate import Estimate, first_order
from .gauss_newton import Refiner
from .length_check import best_length_scale

_LARGEST_ERROR = 0.9  # length scales: past it, frames settle on the wrong hill
# The second-order term that Algorithm 1 leaves out, over the noise of a frame's mean reading.
# Below this, linearising again gains nothing, and only fits the field's misfit to the kernel.
_NEGLIGIBLE_CURVATURE = 0.25
_MOST_LOST = 0.2
_ROUNDS = 25
_ROUNDS_AT_NEW_LENGTH = 4


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    hyperparameters: Hyperparameters
    estimate: Estimate | None
    """None after a fallback."""
    reason: str | None = None
    """Why it fell back."""


def refine(
    observations: Observations,
    hyperparameters: Hyperparameters,
    solver: str,
    stopping_rule: tuple[int, float],
    drift: Drift | None = None,
    offset_std: float = 0.0,
    may_shorten: bool = False,
) -> Outcome:
    """`stopping_rule` is Algorithm 1's most rounds and tolerance.

    `may_shorten` lets the length scale be learned again, at the corrected poses.
    """
    roots = observations.pose_roots * observations.reach()[..., None] / hyperparameters.length_scale
    covariances = roots @ roots.transpose(0, 2, 1)
    error = float(np.sqrt(np.median(np.linalg.eigvalsh(covariances)[:, -1])))
    curvature = hyperparameters.signal_std**2 * curvature_variance(covariances)
    frame_noise = hyperparameters.noise_std**2 / observations.values.shape[1]
    is_linear = np.quantile(curvature, 0.9) < _NEGLIGIBLE_CURVATURE**2 * frame_noise
    if is_linear and drift is None and not offset_std:
        fit = iterate(observations, hyperparameters, solver, "array_nigp", *stopping_rule)
        mean = np.zeros(observations.values.shape) if fit.mean is None else fit.mean
        estimate = first_order(observations, fit.posterior.evidence(), mean)
        return Outcome(fit, hyperparameters, estimate)
    if error > _LARGEST_ERROR:
        reason = f"the pose errors are {error:.1f} length scales"
    else:
        refiner = Refiner(observations, hyperparameters, solver, drift, offset_std)
        evidence = refiner.run(_ROUNDS)
        if refiner.lost_share() <= _MOST_LOST:
            return _finish(refiner, evidence, solver, may_shorten)
        reason = f"{refiner.lost_share():.0%} of the frames found no place on the map"

    # NIGP, which trusts no correlation, with the second-order error that it leaves out.
    extra = np.minimum(curvature, hyperparameters.signal_std**2)[:, None] + offset_std**2
    fit = iterate(observations, hyperparameters, solver, "nigp", *stopping_rule, extra)
    return Outcome(fit, hyperparameters, None, reason)


def _finish(refiner: Refiner, evidence: Evidence, solver: str, may_shorten: bool) -> Outcome:
    converged = refiner.converged
    if may_shorten:
        length_scale = best_length_scale(evidence, refiner.hyperparameters)
        if length_scale != refiner.hyperparameters.length_scale:
            refiner.hyperparameters = replace(refiner.hyperparameters, length_scale=length_scale)
            evidence = refiner.run(_ROUNDS_AT_NEW_LENGTH)
    posterior = make_solver(solver, refiner.hyperparameters)(evidence)
    fit = Fit(posterior, converged or refiner.converged, tuple(refiner.changes))
    return Outcome(fit, refiner.hyperparameters, refiner.estimate())
=======
from ..gp.iteration import Fit, iterate
from ..gp.model import FieldModel
from ..gp.noise import Observations
from ..gp.solvers.choice import Solver
from ..settings import IterationSettings, KernelSettings
from .drift import Drift
from .estimate import Estimate, first_order
from .gauss_newton import Refiner
from .plan import Plan, second_order_variance

_MOST_LOST = 0.2  # of the frames: past it, the stated pose errors cannot be the real ones
_ROUNDS_AFTER_RELEARNING = 4  # the poses are placed already, and only follow the sharper field


@dataclass(frozen=True)
class Placement:
    fit: Fit
    model: FieldModel
    plan: Plan
    estimate: Estimate | None = None
    """None if the poses stay as measured."""


def place(
    observations: Observations,
    solver: Solver,
    plan: Plan,
    rule: IterationSettings,
    drift: Drift | None = None,
    given: KernelSettings | None = None,
) -> Placement:
    """With the `given` kernel settings, the model and the plan may still change. A live update
    passes none, because the map that it extends was made with both."""
    if plan.treatment == "refined":
        refiner = Refiner(observations, solver, drift, plan.bias_std)
        refiner.run(rule.max_rounds)
        if given is None or refiner.lost_share() <= _MOST_LOST:
            return _finish(refiner, plan, rule, given)
        plan = plan.fallen_back(
            f"{refiner.lost_share():.0%} of the frames found no place on the map"
        )

    if plan.treatment == "cautious":
        # NIGP, which trusts no correlation, with the second-order error that it leaves out.
        scales = solver.model.hyperparameters
        extra = np.minimum(second_order_variance(observations, scales), scales.signal_std**2)
        fit = iterate(observations, solver, "nigp", rule, extra[:, None] + plan.bias_std**2)
        return Placement(fit, solver.model, plan)

    fit = iterate(observations, solver, plan.method, rule)
    estimate = first_order(observations, fit) if plan.treatment == "first_order" else None
    return Placement(fit, solver.model, plan, estimate)


def _finish(
    refiner: Refiner, plan: Plan, rule: IterationSettings, given: KernelSettings | None
) -> Placement:
    converged, evidence, model = refiner.converged, refiner.evidence(), refiner.solver.model
    if given is not None and (relearned := model.relearned(evidence, given)) is not model:
        refiner.solver = replace(refiner.solver, model=relearned)
        refiner.run(min(_ROUNDS_AFTER_RELEARNING, rule.max_rounds - len(refiner.changes)))
        evidence = refiner.evidence()
    posterior = refiner.solver.solve(evidence)
    fit = Fit(posterior, converged or refiner.converged, tuple(refiner.changes), evidence)
    return Placement(fit, refiner.solver.model, plan, refiner.estimate())
>>>>>>> Stashed changes
