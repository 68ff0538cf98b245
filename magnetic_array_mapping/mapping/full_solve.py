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
from ..estimation.estimate import Estimate
from ..estimation.map_fit import MapFit, fit_map
from ..estimation.plan import Plan
from ..gp.model import FieldModel
from ..gp.solvers.choice import Solver, resolve
from ..gp.solvers.sparse import SparsePosterior
from ..gp.solvers.sparse.fidelity import Fidelity, made_faithful
from ..gp.validation import Validation, Widening, validate
from ..limits import MAX_EXTENT
from ..maps.backing import Backing
from ..maps.solution import Corrections, Solution
from ..moved import former_names
from ..poses.drift_rates import DriftRates
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import localiser_step, odometry_step, parts, reporting, steps
from .calibration_step import Calibrated, calibrate_and_choose
from .model_choice import Choice
from .odometry_step import Closed
from .verdict import Finding, judge

logger = logging.getLogger("magnetic_array_mapping")


def solve(
    keyframes: Keyframes, settings: Settings, tally: Tally, findings: Sequence[Finding] = ()
) -> Solution:
    """`findings` are the screening's, for the verdict."""
    _check_extent(keyframes)
    closed = odometry_step.close(keyframes, settings, tally)
    plan = _first_plan(closed.keyframes, closed.rates, settings, tally)
    solve_field = _solved_in_parts if parts.is_needed(closed.keyframes) else _solved_at_once
    calibrated, choice, fitted, shared, solver = solve_field(closed, plan, settings)
    fitted, fidelity = _faithful(fitted)
    corrections = _corrections(calibrated, fitted, shared)
    validation = _validation(fitted, settings)
    verdict = judge(
        calibrated.keyframes, corrections, closed.loops, calibrated.calibration, settings, findings
    )
    corrections = calibrated.at_stamps(corrections)

    converged = fitted.fit.converged and (shared is None or shared.rounds.converged)
    fitted = replace(fitted, fit=replace(fitted.fit, converged=converged))
    reporting.warn(choice, fitted, fidelity, tally)
    verdict.warn(tally)
    summary = reporting.summary(
        choice, fitted, validation, calibrated.sensor_offsets + calibrated.biases
    )
    return Solution(
        fitted.fit.posterior,
        fitted.model,
        solver.name,
        fitted.plan,
        widening=validation.widening,
        channel_widening=validation.channel_widening,
        corrections=corrections,
        summary=summary | {"fidelity": asdict(fidelity), "verdict": verdict.summary()},
        loops=closed.loops,
        self_calibration=calibrated.calibration,
        backing=None if _is_plain(settings) else Backing.of(calibrated.keyframes),
        local_prior=shared.prior if shared else None,
    )


class _Field(NamedTuple):
    calibrated: Calibrated
    choice: Choice
    fitted: MapFit
    shared: Estimate | None
    """Of the errors that poses share along the path."""
    solver: Solver


def _solved_at_once(closed: Closed, plan: Plan, settings: Settings) -> _Field:
    known, shared = _calibrated_with_path(closed, settings), closed.estimate
    calibrated, choice = calibrate_and_choose(closed.keyframes, plan, settings, known)
    observations, model = choice.observations, choice.learned.model
    plan = plan.fitted_to(observations, choice.learned)
    if found := localiser_step.correlated(calibrated, model, plan, settings):
        calibrated, plan, shared = found
        observations = steps.observe(
            calibrated.unbiased, model, model.prior_mean, plan, settings.pose
        )
    solver = _solver(model, calibrated.keyframes, settings)
    with announced("Solving for the field"):
        fitted = fit_map(observations, solver, plan, settings.iteration, settings.kernel)
    return _Field(calibrated, choice, fitted, shared, solver)


def _solved_in_parts(closed: Closed, plan: Plan, settings: Settings) -> _Field:
    """The errors of measured poses count as independent here."""
    known = _calibrated_with_path(closed, settings)
    site = parts.Parts(known.keyframes if known else closed.keyframes)
    sample = site.sample()
    of_sample = known and Calibrated(sample, sample, biases=known.biases)
    of_sample, choice = calibrate_and_choose(sample, plan, settings, of_sample)
    plan = plan.fitted_to(choice.observations, choice.learned)
    solver = replace(_solver(choice.learned.model, closed.keyframes, settings), is_lazy=True)
    with announced("Solving a sample of the site"):
        like = fit_map(choice.observations, solver, plan, settings.iteration, settings.kernel)
    calibrated = replace(known or site.calibrated(of_sample.calibration), biases=of_sample.biases)
    return _Field(
        calibrated, choice, site.fitted(calibrated, like, settings), closed.estimate, solver
    )


@announced("Checking the solver")
def _faithful(fitted: MapFit) -> tuple[MapFit, Fidelity]:
    if not isinstance(fitted.fit.posterior, SparsePosterior):
        return fitted, Fidelity()
    posterior, fidelity = made_faithful(fitted.fit.posterior)
    return replace(fitted, fit=replace(fitted.fit, posterior=posterior)), fidelity


def _calibrated_with_path(closed: Closed, settings: Settings) -> Calibrated | None:
    return Calibrated.of(closed.estimate, settings) if closed.estimate and closed.rates else None


def _corrections(
    calibrated: Calibrated, fitted: MapFit, shared: Estimate | None
) -> Corrections | None:
    """None if the path is the measured one, and the readings have no offsets."""
    if fitted.moves is None and shared is None and not np.any(calibrated.biases):
        return None
    covariances, spread = (shared.covariances, shared.spread) if shared else (None, None)
    found = steps.corrections_of(calibrated.keyframes, fitted, calibrated.biases, covariances)
    unseen = calibrated.calibration.level_variance if calibrated.calibration else 0.0
    return replace(found, spread=spread, common_variance=found.common_variance + unseen)


def _first_plan(
    keyframes: Keyframes, rates: DriftRates | None, settings: Settings, tally: Tally
) -> Plan:
    spread = float(keyframes.sensor_heights().std())
    if odometry_step.is_refining(settings):
        may_persist = settings.pose.errors == "auto" and rates is None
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
def _validation(fitted: MapFit, settings: Settings) -> Validation:
    """Validated, unless the user has stated the widening or the whole model."""
    given = {name: value for name, value in asdict(settings.variance).items() if value is not None}
    if given or _is_plain(settings):
        return Validation(Widening(**given), Widening(**given))
    return validate(fitted.fit.evidence, fitted.model)


def _check_extent(keyframes: Keyframes) -> None:
    extent = float(np.ptp(keyframes.positions, axis=0).max())
    if extent > MAX_EXTENT:
        raise MappingError(
            f"The path spans {extent / 1000:,.0f} km, and a map at most {MAX_EXTENT / 1000:.0f}. "
            "Check pose.unit, and that all inputs share one frame."
        )


__getattr__ = former_names(__name__)
