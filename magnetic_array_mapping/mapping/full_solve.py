"""The full solve: from keyframes to a solution, in the order of docs/method.md."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from typing import NamedTuple

import numpy as np

from ..common.progress import announced
from ..common.tally import Tally
from ..errors import MappingError
from ..gp.model import FieldModel
from ..gp.solvers.choice import Solver, resolve
from ..gp.validation import Validation, Widening, validate
from ..limits import MAX_EXTENT
from ..maps.backing import Backing
from ..maps.solution import Corrections, Solution
from ..moved import former_names
from ..poses.drift_rates import DriftRates
from ..refinement.placing import Placement, place
from ..refinement.plan import Plan
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import loop_step, parts, path_step, reporting, steps
from .calibration_step import Calibrated, calibrate_and_choose
from .loop_step import Closed
from .model_choice import Choice
from .verdict import Finding, judge

logger = logging.getLogger("magnetic_array_mapping")


def solve(
    keyframes: Keyframes, settings: Settings, tally: Tally, findings: Sequence[Finding] = ()
) -> Solution:
    """`findings` are the screening's, for the verdict."""
    _check_extent(keyframes)
    closed = loop_step.close(keyframes, settings, tally)
    plan = _first_plan(closed.keyframes, closed.rates, settings, tally)
    solve_field = _solved_in_parts if parts.is_needed(closed.keyframes) else _solved_at_once
    calibrated, choice, placed, corrections, solver = solve_field(closed, plan, settings)
    keyframes, validation = calibrated.keyframes, _validation(placed, settings)
    verdict = judge(
        keyframes, corrections, closed.loops, calibrated.calibration, settings, findings
    )

    reporting.warn(choice, placed, tally)
    verdict.warn(tally)
    summary = reporting.summary(choice, placed, validation, calibrated.sensor_offsets)
    return Solution(
        placed.fit.posterior,
        placed.model,
        solver.name,
        placed.plan,
        widening=validation.widening,
        channel_widening=validation.channel_widening,
        corrections=calibrated.at_stamps(corrections),
        summary=summary | {"verdict": verdict.summary()},
        loops=closed.loops,
        self_calibration=calibrated.calibration,
        backing=None if _is_plain(settings) else Backing.of(keyframes),
    )


class _Field(NamedTuple):
    calibrated: Calibrated
    choice: Choice
    placed: Placement
    corrections: Corrections | None
    solver: Solver


def _solved_at_once(closed: Closed, plan: Plan, settings: Settings) -> _Field:
    calibrated, choice = calibrate_and_choose(closed.keyframes, plan, settings)
    closed = replace(closed, keyframes=calibrated.keyframes)
    plan = plan.fitted_to(choice.observations, choice.learned)
    solver = _solver(choice.learned.model, closed.keyframes, settings)
    placed, corrections = path_step.refine(closed, choice.observations, solver, plan, settings)
    return _Field(calibrated, choice, placed, corrections, solver)


def _solved_in_parts(closed: Closed, plan: Plan, settings: Settings) -> _Field:
    """Errors that frames share along the path stay as the loops left them."""
    site, plan = parts.Parts(closed.keyframes), replace(plan, may_persist=False)
    calibrated, choice = calibrate_and_choose(site.sample(), plan, settings)
    plan = plan.fitted_to(choice.observations, choice.learned)
    solver = replace(_solver(choice.learned.model, closed.keyframes, settings), is_lazy=True)
    with announced("Solving a sample of the site"):
        like = place(choice.observations, solver, plan, settings.iteration, given=settings.kernel)
    calibrated = site.calibrated(calibrated.calibration)
    placed = site.placed(calibrated.keyframes, like, settings)
    corrections = None
    if placed.estimate or closed.spread:
        found = steps.corrections_of(calibrated.keyframes, placed)
        corrections = replace(found, spread=closed.spread)
    return _Field(calibrated, choice, placed, corrections, solver)


def _first_plan(
    keyframes: Keyframes, rates: DriftRates | None, settings: Settings, tally: Tally
) -> Plan:
    spread = float(keyframes.sensor_heights().std())
    if settings.refine_poses and settings.method == "array_nigp":
        may_persist = settings.pose.errors == "auto"
        return Plan("refined", drift=rates, height_spread=spread, may_persist=may_persist)
    if rates is not None and settings.method != "gp":
        tally.warn(
            "The poses drift, but without refinement their errors count as independent. Set "
            "refine_poses to true and method to array_nigp."
        )
    return Plan("as_measured", settings.method, height_spread=spread)


def _solver(model: FieldModel, keyframes: Keyframes, settings: Settings) -> Solver:
    readings = int(keyframes.present.sum())
    name = resolve(settings.solver, readings, model)
    logger.info("Solving for %s readings with the %s solver", f"{readings:,}", name)
    return Solver(model, name)


def _is_plain(settings: Settings) -> bool:
    """A kernel that is given whole, and nothing else, asks for the GP's own variance."""
    return None not in astuple(settings.kernel) and set(astuple(settings.variance)) == {None}


@announced("Checking the variance")
def _validation(placed: Placement, settings: Settings) -> Validation:
    """Validated, unless the user has stated the widening or the whole model."""
    given = {name: value for name, value in asdict(settings.variance).items() if value is not None}
    if given or _is_plain(settings):
        return Validation(Widening(**given), Widening(**given))
    return validate(placed.fit.evidence, placed.model)


def _check_extent(keyframes: Keyframes) -> None:
    extent = float(np.ptp(keyframes.positions, axis=0).max())
    if extent > MAX_EXTENT:
        raise MappingError(
            f"The path spans {extent / 1000:,.0f} km, and a map at most {MAX_EXTENT / 1000:.0f}. "
            "Check pose.unit, and that all inputs share one frame."
        )


__getattr__ = former_names(__name__)
