"""Refinement on the map from the path that the loops gave, kept only where it is better."""

from __future__ import annotations

from dataclasses import replace

from ..common.progress import announced
from ..gp.noise import Observations
from ..gp.solvers.choice import Solver
from ..maps.solution import Corrections
from ..refinement.drift import Drift
from ..refinement.loops.checks import fit_of, has_array
from ..refinement.placing import Placement, place
from ..refinement.plan import Plan
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import steps
from .loop_step import Closed

_CLEAR_ODDS, _CLEAR_SHARE = 2.0, 0.08  # more of a change in the fit than bending alone gives


@announced("Solving for the field and the poses")
def refine(
    closed: Closed, observations: Observations, solver: Solver, plan: Plan, settings: Settings
) -> tuple[Placement, Corrections | None]:
    """The corrections are None if the path is the measured one."""
    keyframes, drift = closed.keyframes, steps.drift_along(closed.keyframes, plan)

    def placed_with(drift: Drift | None) -> tuple[Placement, Corrections]:
        placed = place(observations, solver, plan, settings.iteration, drift, settings.kernel)
        return placed, steps.corrections_of(keyframes, placed)

    # Loop closure has done all for a pass that is alone. It has also fitted one sensor to the
    # field, and refinement, which takes that sensor's errors for independent, would undo that.
    if closed.loops and not (has_array(keyframes) and closed.has_neighbours):
        drift = None
    placed, corrections = placed_with(drift)
    spread = corrections.spread if drift else None
    if closed.loops and drift and plan.treatment == "refined":
        is_lost = placed.estimate is None
        if len(closed.loops.pairs) if is_lost else _fits_worse(keyframes, corrections):
            placed, corrections = placed_with(None)
    if placed.estimate is None and closed.spread is None:
        return placed, None
    return placed, replace(corrections, spread=spread or closed.spread or corrections.spread)


def _fits_worse(keyframes: Keyframes, corrections: Corrections) -> bool:
    refined = replace(
        keyframes, positions=corrections.positions, quaternions=corrections.quaternions
    )
    before = fit_of(keyframes)
    return fit_of(refined) < before - _CLEAR_ODDS - _CLEAR_SHARE * abs(before)
