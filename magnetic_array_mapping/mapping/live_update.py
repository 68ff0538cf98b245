"""Adds keyframes to a solution, by the steps of the full solve but with work only near them.

Earlier frames keep their poses and noise blocks, and the model and plan stay, until a full solve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..gp.posterior import GrowingPosterior
from ..gp.solvers.choice import Solver
from ..maps.solution import Corrections, Solution
from ..refinement.placing import place, without_biases
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import steps

_ROUNDS = 2  # of Algorithm 1: at the map's edge, more only entrench the poor gradients there
_REFINING_ROUNDS = 8  # new frames are few, and the map around them is settled
# Of the map, beside the new frames. They bound an update's cost. Gradients alone need few readings.
_CONTEXT_FRAMES, _CONTEXT_READINGS = 300, 2000
_TRAVEL_BEFORE = 1.0  # metres of drift that may lie between the map and the new frames


def extend(solution: Solution, last: Keyframes, new: Keyframes, settings: Settings) -> Solution:
    """`last` ends with the latest keyframe that is in the solution."""
    assert isinstance(solution.posterior, GrowingPosterior)
    model, plan, corrections = solution.model, solution.plan, solution.corrections
    plan = replace(plan, height_spread=max(plan.height_spread, float(new.sensor_heights().std())))
    if corrections is not None:
        new, plan = without_biases(new, plan, corrections.biases_of(new.present.shape[1]))
        if plan.drift is not None:
            new = _carried_on(new, last, corrections)

    observations = steps.observe(new, model, model.prior_mean, plan, settings.pose)
    rounds, context = _ROUNDS, min(_CONTEXT_FRAMES, _CONTEXT_READINGS // new.present.shape[1] + 1)
    if plan.treatment == "refined":
        rounds, context = _REFINING_ROUNDS, _CONTEXT_FRAMES
    solver = Solver(model, solution.solver).extending(solution.posterior, new.positions, context)
    rule = replace(settings.iteration, max_rounds=min(rounds, settings.iteration.max_rounds))
    if (drift := steps.drift_along(new, plan)) is not None:  # new frames have closed no loop yet
        drift = replace(drift, travel_before=_TRAVEL_BEFORE, closed_to=None)
    placed = place(observations, solver, plan, rule, drift)

    if corrections is not None and (found := steps.corrections_of(new, placed)) is not None:
        corrections = corrections.extended(found)
    return replace(solution, posterior=placed.fit.posterior, corrections=corrections)


def _carried_on(new: Keyframes, last: Keyframes, corrections: Corrections) -> Keyframes:
    """Odometry's steps, continued from the latest corrected pose."""
    if new.starts.any() or not len(last):
        return new
    measured, corrected = (
        Rotation.from_quat(k.quaternions[-1].copy()) for k in (last, corrections)
    )
    turn = corrected * measured.inv()
    return replace(
        new,
        positions=corrections.positions[-1] + turn.apply(new.positions - last.positions[-1]),
        quaternions=(turn * Rotation.from_quat(np.array(new.quaternions))).as_quat(),
    )
