"""From `refining`, `gp.refinement.guard` and `gp.refinement.length_check`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..common.tally import Tally
from ..estimation import nodes
from ..estimation.map_fit import MapFit, fit_map
from ..estimation.plan import Plan
from ..gp.evidence import Evidence
from ..gp.iteration import Fit
from ..gp.model import Hyperparameters, Learned
from ..gp.models import magnitude_length
from ..gp.models.magnitude import MagnitudeModel
from ..gp.noise import Observations
from ..gp.solvers.choice import Solver
from ..mapping import reporting, steps
from ..maps.solution import Corrections
from ..poses.drift_rates import DriftRates
from ..settings import IterationSettings, KernelSettings, Settings
from ..survey.keyframes import Keyframes
from .refinement import estimate
from .refinement.drift import Drift
from .refinement.gauss_newton import Refiner


def moved(keyframes: Keyframes, moves: Floats) -> tuple[Floats, Floats]:
    path = nodes.moved(keyframes.trajectory(), moves)
    return path.positions, path.quaternions


@dataclass(frozen=True)
class Estimate(estimate.Estimate):
    is_first_order: bool = False

    @property
    def offsets(self) -> Floats:
        return self.biases


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    hyperparameters: Hyperparameters
    estimate: Estimate | None
    reason: str | None = None


def refine(
    observations: Observations,
    hyperparameters: Hyperparameters,
    solver: str,
    stopping_rule: tuple[int, float],
    drift: Drift | None = None,
    offset_std: float = 0.0,
    may_shorten: bool = False,
) -> Outcome:
    learned = Learned(MagnitudeModel(hyperparameters), offset_std)
    given = KernelSettings(length_scale=None if may_shorten else hyperparameters.length_scale)
    fitted, found = _refined(
        observations, learned, solver, IterationSettings(*stopping_rule), drift, given
    )
    return Outcome(fitted.fit, fitted.model.hyperparameters, found, fitted.plan.fallback)


def best_length_scale(evidence: Evidence, hyperparameters: Hyperparameters) -> float:
    return magnitude_length.best_length_scale(evidence, MagnitudeModel(hyperparameters))


def without_drift_so_far(
    keyframes: Keyframes, rates: DriftRates | None, settings: Settings
) -> Keyframes:
    return replace(keyframes, covariances=steps.own_covariances(keyframes, rates, settings.pose))


def solve(
    keyframes: Keyframes,
    observations: Observations,
    rates: DriftRates | None,
    solver: str,
    settings: Settings,
    tally: Tally,
) -> tuple[Fit, Hyperparameters, Corrections | None, dict[str, Any]]:
    drift, corrections = None, None
    if rates:
        drift = Drift(rates.position, rates.heading, keyframes.starts, closed_to=rates.closed_to)
    variance = drift.variance(keyframes.positions) if drift else None
    with_biases = settings.calibration.estimate_offsets and min(keyframes.present.shape) > 1
    learned = MagnitudeModel.learn(observations, 0.0, settings.kernel, variance, with_biases)
    fitted, found = _refined(
        observations, learned, solver, settings.iteration, drift, settings.kernel
    )
    fitted = replace(fitted, plan=replace(fitted.plan, drift=rates))
    reporting.warn_of_fallback(fitted.plan, tally)
    biases = found.biases if found else np.zeros(keyframes.present.shape[1])
    if found:
        corrections = replace(steps.corrections_of(keyframes, fitted, biases), spread=found.spread)
    summary = {"refinement": reporting.refinement(fitted, biases)}
    return fitted.fit, fitted.model.hyperparameters, corrections, summary


def _refined(
    observations: Observations,
    learned: Learned,
    solver_name: str,
    rule: IterationSettings,
    drift: Drift | None,
    given: KernelSettings,
) -> tuple[MapFit, Estimate | None]:
    plan, solver = (
        Plan("refined").fitted_to(observations, learned),
        Solver(learned.model, solver_name),
    )
    if plan.treatment == "first_order" and (drift or learned.bias_std):
        plan = replace(plan, treatment="refined")
    refiner = (
        Refiner(observations, solver, drift, learned.bias_std)
        if plan.treatment == "refined"
        else None
    )
    fitted = fit_map(observations, solver, plan, rule, given, refiner)
    if fitted.moves is None:
        return fitted, None
    if refiner is None:
        return fitted, Estimate(
            fitted.moves, np.zeros(observations.arms.shape[1]), is_first_order=True
        )
    return fitted, Estimate(**vars(refiner.estimate()))
