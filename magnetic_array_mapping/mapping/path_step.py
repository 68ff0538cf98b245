"""Refinement on the map from the path that the loops gave, kept only where it is better."""

from __future__ import annotations

from dataclasses import replace

from ..common.progress import announced
from ..gp.noise import Observations
from ..gp.solvers.choice import Solver
from ..maps.solution import Corrections
from ..refinement.drift import Drift
from ..refinement.loops.checks import fit_of
from ..refinement.placing import Placement, place
from ..refinement.plan import Plan
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import steps
from .loop_step import Closed

_CLEAR_ODDS, _CLEAR_SHARE = 2.0, 0.08  # more of a change in the fit than bending alone gives
_FEW_SENSORS = 3  # measure no gradient that is worth more than the odometry


@announced("Solving for the field and the poses")
def refine(
    closed: Closed, observations: Observations, solver: Solver, plan: Plan, settings: Settings
) -> tuple[Placement, Corrections | None]:
    """The corrections are None if the path is the measured one."""
    keyframes, drift = closed.keyframes, steps.drift_along(closed.keyframes, plan)

    def placed_with(drift: Drift | None) -> tuple[Placement, Corrections]:
        placed = place(observations, solver, plan, settings.iteration, drift, settings.kernel)
        return placed, steps.corrections_of(keyframes, placed)

    if closed.loops is not None and len(closed.loops.pairs) and not _has_array(keyframes):
        drift = None  # loop closure has fitted the path to the field, with all its lasting errors
    placed, corrections = placed_with(drift)
    # Refinement takes one sensor's errors for independent, and so is too sure of its path.
    spreads = [closed.spread, corrections.spread][:: -1 if _has_array(keyframes) else 1]
    if closed.loops is not None and drift is not None and plan.treatment == "refined":
        is_lost = placed.estimate is None
        if closed.spread is not None if is_lost else not _is_better(keyframes, corrections):
            placed, corrections = placed_with(None)
    if placed.estimate is None and closed.spread is None:
        return placed, None
    return placed, replace(corrections, spread=spreads[0] or spreads[1])


def _is_better(keyframes: Keyframes, corrections: Corrections) -> bool:
    refined = replace(
        keyframes, positions=corrections.positions, quaternions=corrections.quaternions
    )
    before, after = fit_of(keyframes), fit_of(refined)
    margin = _CLEAR_ODDS + _CLEAR_SHARE * abs(before)
    # An array places each frame by itself. One sensor can bend its path to fit any error.
    return after > before + (-margin if _has_array(keyframes) else margin)


def _has_array(keyframes: Keyframes) -> bool:
    return bool(keyframes.present.sum(axis=1).mean() > _FEW_SENSORS)
