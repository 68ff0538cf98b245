"""From `refining`, `gp.refinement.guard` and `gp.refinement.length_check`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..common.tally import Tally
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
from ..refinement import estimate
from ..refinement.drift import Drift
from ..refinement.placing import place
from ..refinement.plan import Plan
from ..settings import IterationSettings, KernelSettings, Settings
from ..survey.keyframes import Keyframes

moved = steps.moved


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
    model, rule = MagnitudeModel(hyperparameters), IterationSettings(*stopping_rule)
    rates = DriftRates(drift.position_rate, drift.heading_rate, False) if drift else None
    plan = Plan("refined", drift=rates).fitted_to(observations, Learned(model, offset_std))
    given = KernelSettings(length_scale=None if may_shorten else hyperparameters.length_scale)
    placed = place(observations, Solver(model, solver), plan, rule, drift, given)
    is_first_order = placed.plan.treatment == "first_order"
    found = None
    if placed.estimate is not None:
        found = Estimate(**vars(placed.estimate), is_first_order=is_first_order)
    return Outcome(placed.fit, placed.model.hyperparameters, found, placed.plan.fallback)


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
    plan = Plan("refined", drift=rates)
    learned = steps.learn_from(observations, MagnitudeModel, 0.0, keyframes, plan, settings)
    plan, drift = plan.fitted_to(observations, learned), steps.drift_along(keyframes, plan)
    chosen = Solver(learned.model, solver)
    placed = place(observations, chosen, plan, settings.iteration, drift, settings.kernel)
    reporting.warn_of_fallback(placed.plan, tally)
    corrections = steps.corrections_of(keyframes, placed) if placed.estimate else None
    summary = reporting.refinement(placed, np.zeros(keyframes.present.shape[1]))
    return placed.fit, placed.model.hyperparameters, corrections, {"refinement": summary}
