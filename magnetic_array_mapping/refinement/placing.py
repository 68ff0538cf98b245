"""Solves for the field, and places the frames on it as the plan says."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..gp.iteration import Fit, iterate
from ..gp.model import FieldModel
from ..gp.noise import Observations
from ..gp.solvers.choice import Solver
from ..settings import IterationSettings, KernelSettings
from ..survey.keyframes import Keyframes
from .drift import Drift
from .estimate import Estimate, first_order
from .gauss_newton import Refiner
from .persistence import CLOSEST_KNOTS, Persistence
from .persistence_learning import learn_persistence
from .plan import Plan, second_order_variance

_MOST_LOST = 0.2  # of the frames: past it, the stated pose errors cannot be the real ones
_FURTHER_ROUNDS = 4  # under a better model: the poses are placed already, and only follow it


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
    placed = _placed(observations, solver, plan, rule, drift, given)
    if given is None or not plan.may_persist or drift is not None or placed.estimate is None:
        return placed
    persistence = learn_persistence(observations, placed.fit.evidence, placed.model)
    if persistence is None:
        return placed
    solver = replace(solver, model=placed.model)
    return _with_persistence(observations, solver, placed, persistence, rule)


def without_biases(keyframes: Keyframes, plan: Plan, biases: Floats) -> tuple[Keyframes, Plan]:
    """For frames beside those that showed these biases. A fallback finds none, and they then go on
    counting as noise."""
    if not biases.any():
        return keyframes, plan
    return replace(keyframes, magnitudes=keyframes.magnitudes - biases), replace(plan, bias_std=0.0)


def _with_persistence(
    observations: Observations,
    solver: Solver,
    placed: Placement,
    persistence: Persistence,
    rule: IterationSettings,
) -> Placement:
    """From a placement that took the errors as independent: its variance gains what they leave
    uncertain, and long errors are also corrected further."""
    assert placed.estimate is not None
    plan, start = placed.plan.persisting(persistence), (placed.estimate, placed.fit.posterior)
    refiner = Refiner(observations, solver, None, plan.bias_std, persistence, start)
    rounds = min(_FURTHER_ROUNDS, rule.max_rounds - len(placed.fit.changes))
    # Frames that were placed one by one follow short errors better than knots can.
    is_short = persistence.length < CLOSEST_KNOTS * refiner.hyperparameters.length_scale
    if is_short or not (persistence.is_certain and rounds):
        share = persistence.unaveraged_share(observations.centres)
        estimate = replace(placed.estimate, spread=refiner.spread_here(share))
        return replace(placed, plan=plan, estimate=estimate)
    refiner.run(rounds)
    again = _finish(refiner, replace(plan, treatment="refined"), rule, None)
    changes = placed.fit.changes + again.fit.changes
    converged = placed.fit.converged or again.fit.converged
    return replace(again, fit=replace(again.fit, converged=converged, changes=changes))


def _placed(
    observations: Observations,
    solver: Solver,
    plan: Plan,
    rule: IterationSettings,
    drift: Drift | None,
    given: KernelSettings | None,
) -> Placement:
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
        refiner.run(min(_FURTHER_ROUNDS, rule.max_rounds - len(refiner.changes)))
        evidence = refiner.evidence()
    posterior = refiner.solver.solve(evidence)
    fit = Fit(posterior, converged or refiner.converged, tuple(refiner.changes), evidence)
    return Placement(fit, refiner.solver.model, plan, refiner.estimate())
