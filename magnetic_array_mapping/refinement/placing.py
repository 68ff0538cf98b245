"""Solves for the field, and places the frames on it as the plan says."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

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
