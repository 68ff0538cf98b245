"""The full solve: from keyframes to a solution, in the order of docs/method.md."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace

import numpy as np

from ..common.progress import announced
from ..common.tally import Tally
from ..errors import MappingError
from ..gp.model import FieldModel
from ..gp.solvers.choice import Solver, resolve
from ..gp.validation import Validation, Widening, validate
from ..limits import MAX_EXTENT
from ..maps.backing import Backing
from ..maps.solution import Solution
from ..poses.drift_rates import DriftRates
from ..refinement.placing import Placement
from ..refinement.plan import Plan
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import loop_step, path_step, reporting, steps
from .calibration_step import calibrate_and_choose
from .verdict import Finding, judge

logger = logging.getLogger("magnetic_array_mapping")


def solve(
    keyframes: Keyframes, settings: Settings, tally: Tally, findings: Sequence[Finding] = ()
) -> Solution:
    """`findings` are the screening's, for the verdict."""
    _check_extent(keyframes)
    closed = loop_step.close(keyframes, settings, tally)
    plan = _first_plan(closed.keyframes, closed.rates, settings, tally)
    calibrated, choice = calibrate_and_choose(closed.keyframes, plan, settings)
    keyframes = calibrated.keyframes
    closed = replace(closed, keyframes=keyframes)
    plan = plan.fitted_to(choice.observations, choice.learned)
    solver = _solver(choice.learned.model, keyframes, settings)
    placed, corrections = path_step.refine(closed, choice.observations, solver, plan, settings)
    validation = _validation(placed, settings)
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
        validation.widening,
        validation.channel_widening,
        calibrated.at_stamps(corrections),
        summary | {"verdict": verdict.summary()},
        closed.loops,
        calibrated.calibration,
        None if _is_plain(settings) else Backing.of(keyframes),
    )


def _first_plan(
    keyframes: Keyframes, rates: DriftRates | None, settings: Settings, tally: Tally
) -> Plan:
    spread = steps.height_spread(keyframes)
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
