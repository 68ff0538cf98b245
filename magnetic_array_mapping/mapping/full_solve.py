"""The full solve: from keyframes to a solution, in the order of docs/method.md."""

from __future__ import annotations

import logging
from dataclasses import asdict, astuple

import numpy as np

from ..common.tally import Tally
from ..errors import MappingError
from ..gp.model import FieldModel
from ..gp.models.magnitude import MagnitudeModel
from ..gp.solvers.choice import Solver, resolve
from ..gp.validation import Widening, validate
from ..limits import MAX_EXTENT
from ..maps.solution import Solution
from ..poses.drift_rates import drift_rates
from ..refinement.placing import Placement, place
from ..refinement.plan import Plan
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import reporting, steps

logger = logging.getLogger("magnetic_array_mapping")


def solve(keyframes: Keyframes, settings: Settings, tally: Tally) -> Solution:
    _check_extent(keyframes)
    plan = _first_plan(keyframes, settings, tally)
    drift = steps.drift_along(keyframes, plan)

    kind: type[FieldModel] = MagnitudeModel
    name = resolve(settings.solver, readings := int(keyframes.present.sum()), kind)
    logger.info("Solving for %s readings with the %s solver", f"{readings:,}", name)
    prior_mean = kind.readings(keyframes)[keyframes.present].mean(axis=0)
    observations = steps.observe(keyframes, kind, prior_mean, plan, settings.pose)
    learned = kind.learn(
        observations,
        prior_mean,
        settings.kernel,
        drift.variance(keyframes.positions) if drift else None,
        _may_have_biases(keyframes, plan, settings),
    )

    plan, solver = plan.fitted_to(observations, learned), Solver(learned.model, name)
    placed = place(observations, solver, plan, settings.iteration, drift, settings.kernel)
    corrections = steps.corrections_of(keyframes, placed)
    widening, coverage = _widening(placed, settings)

    reporting.warn(placed, tally)
    summary = reporting.summary(placed) | {"held_out_coverage": coverage}
    return Solution(
        placed.fit.posterior, placed.model, name, placed.plan, widening, corrections, summary
    )


def _first_plan(keyframes: Keyframes, settings: Settings, tally: Tally) -> Plan:
    rates, spread = drift_rates(keyframes, settings.pose), steps.height_spread(keyframes)
    if settings.refine_poses and settings.method == "array_nigp":
        return Plan("refined", drift=rates, height_spread=spread)
    if rates is not None and settings.method != "gp":
        tally.warn(
            "The poses drift, but without refinement their errors count as independent. Set "
            "refine_poses to true and method to array_nigp."
        )
    return Plan("as_measured", settings.method, height_spread=spread)


def _may_have_biases(keyframes: Keyframes, plan: Plan, settings: Settings) -> bool:
    """Only differences between sensors show, and only over several frames."""
    is_wanted = plan.treatment == "refined" and settings.calibration.estimate_offsets
    return is_wanted and min(keyframes.present.shape) > 1


def _widening(placed: Placement, settings: Settings) -> tuple[Widening, float | None]:
    """Validated, unless the user has stated the widening or the whole model."""
    given = {name: value for name, value in asdict(settings.variance).items() if value is not None}
    if given or None not in astuple(settings.kernel):
        return Widening(**given), None
    return validate(placed.fit.evidence, placed.model)


def _check_extent(keyframes: Keyframes) -> None:
    extent = float(np.ptp(keyframes.positions, axis=0).max())
    if extent > MAX_EXTENT:
        raise MappingError(
            f"The path spans {extent / 1000:,.0f} km, and a map at most {MAX_EXTENT / 1000:.0f}. "
            "Check that positions are in metres, and that all inputs share one frame."
        )
