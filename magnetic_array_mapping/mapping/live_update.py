"""Adds keyframes to a solution, by the steps of the full solve but with work only near them.

Earlier frames keep their poses and noise blocks, and the model and plan stay, until a full solve.
"""

from __future__ import annotations

from dataclasses import replace

from ..arrays import Floats
from ..estimation.map_fit import fit_map
from ..gp.posterior import GrowingPosterior
from ..gp.solvers.choice import Solver
from ..maps.solution import Solution
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import steps

_ROUNDS = 2  # of Algorithm 1: at the map's edge, more only entrench the poor gradients there
_REFINING_ROUNDS = 8  # new frames are few, and the map around them is settled
# Of the map, beside the new frames. They bound an update's cost. Gradients alone need few readings.
_CONTEXT_FRAMES, _CONTEXT_READINGS = 300, 2000


def extend(
    solution: Solution, new: Keyframes, settings: Settings, shared: Floats | None = None
) -> Solution:
    """`new` are calibrated. Under drift they are at corrected poses, with `shared` covariances."""
    assert isinstance(solution.posterior, GrowingPosterior)
    model, plan, corrections = solution.model, solution.plan, solution.corrections
    plan = replace(plan, height_spread=max(plan.height_spread, float(new.sensor_heights().std())))
    biases = corrections.biases_of(new.present.shape[1]) if corrections else 0.0
    observations = steps.observe(
        steps.without_biases(new, biases), model, model.prior_mean, plan, settings.pose
    )
    rounds, context = _ROUNDS, min(_CONTEXT_FRAMES, _CONTEXT_READINGS // new.present.shape[1] + 1)
    if plan.treatment == "refined":
        rounds, context = _REFINING_ROUNDS, _CONTEXT_FRAMES
    solver = Solver(model, solution.solver).extending(solution.posterior, new.positions, context)
    rule = replace(settings.iteration, max_rounds=min(rounds, settings.iteration.max_rounds))
    fitted = fit_map(observations, solver, plan, rule)
    if corrections is not None:
        corrections = corrections.extended(steps.corrections_of(new, fitted, biases, shared))
    return replace(solution, posterior=fitted.fit.posterior, corrections=corrections)
