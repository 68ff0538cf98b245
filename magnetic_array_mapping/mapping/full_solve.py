"""The full solve: from keyframes to a solution, in the order of the method."""

from __future__ import annotations

import logging
from dataclasses import asdict, astuple, replace

import numpy as np

from ..arrays import Bools
from ..common.tally import Tally
from ..errors import MappingError
from ..gp.iteration import iterate
from ..gp.learning import learn
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.noise import Observations, covariance_roots
from ..gp.posterior import Posterior
from ..gp.solvers import choice as solvers
from ..gp.validation import Widening, validate
from ..limits import MAX_EXTENT
from ..maps.solution import Solution
from ..poses.drift_rates import DriftRates, drift_rates
from ..settings import Settings
from ..survey.keyframes import Keyframes
from ..survey.readings import turned
from ..survey.screening.outliers import screen
from . import pose_step as refining

logger = logging.getLogger("magnetic_array_mapping")


def readings_to_use(keyframes: Keyframes, settings: Settings, tally: Tally) -> Bools:
    """(N, m). Outliers stay among the keyframes, so each full solve judges them afresh."""
    if not settings.input.reject_outliers:
        return keyframes.present.copy()
    screening = screen(keyframes)
    tally.recount("frames", "pose_glitch", screening.glitches)
    for reason, is_faulty in screening.faults.items():
        tally.recount("readings", reason, int(is_faulty.sum()))
        often = np.flatnonzero(is_faulty.mean(axis=0) > 0.05)
        if len(often) and reason != "spike":
            names = ", ".join(map(str, often))
            tally.warn(f"Sensor {names} is often {reason}; those readings are left out.", reason)
    if not screening.used.any():
        raise MappingError(
            "Every reading is stuck or clipped. Check the sensors, or set input.reject_outliers "
            "to false."
        )
    return screening.used


def in_use(keyframes: Keyframes, used: Bools) -> Keyframes:
    """The keyframes that have a reading in use, with only those readings present."""
    has_reading = used.any(axis=1)
    keyframes = replace(keyframes, present=used)
    if has_reading.all():
        return keyframes
    recording = np.cumsum(keyframes.starts)[has_reading]
    return replace(keyframes[has_reading], starts=np.diff(recording, prepend=0) > 0)


def observe(keyframes: Keyframes, prior_mean: float) -> Observations:
    return Observations(
        centres=keyframes.positions,
        arms=turned(keyframes.offsets, keyframes.quaternions),
        values=np.where(keyframes.present, keyframes.magnitudes - prior_mean, np.nan),
        pose_roots=covariance_roots(keyframes.covariances),
    )


def solve(keyframes: Keyframes, settings: Settings, tally: Tally) -> Solution:
    _check_extent(keyframes)
    readings = int(keyframes.present.sum())
    solver = solvers.resolve(settings.solver, readings)
    logger.info("Solving for %s readings with the %s solver", f"{readings:,}", solver)
    prior_mean = float(keyframes.magnitudes[keyframes.present].mean())
    rates = drift_rates(keyframes, settings.pose)

    if settings.refine_poses and settings.method == "array_nigp":
        keyframes = refining.without_drift_so_far(keyframes, rates, settings)
        observations = observe(keyframes, prior_mean)
        fit, hyperparameters, corrections, summary = refining.solve(
            keyframes, observations, rates, solver, settings, tally
        )
    else:
        _advise(rates, settings, tally)
        observations = observe(keyframes, prior_mean)
        if settings.method == "gp":
            observations = replace(observations, pose_roots=observations.pose_roots[..., :0])
        hyperparameters = learn(observations, astuple(settings.kernel)).hyperparameters
        fit = iterate(
            observations,
            hyperparameters,
            solver,
            settings.method,
            settings.iteration.max_rounds,
            settings.iteration.tolerance,
        )
        corrections, summary = None, {}

    if fit.converged:
        tally.withdraw("convergence")
    else:
        advice = (
            "check the pose settings" if corrections else "try refine_poses true or method nigp"
        )
        tally.warn(
            f"The iteration did not converge in {fit.rounds} rounds, so the map is the last "
            f"round's. The pose errors may be too large for the length scale: {advice}.",
            key="convergence",
        )
    summary |= {"converged": fit.converged, "rounds": fit.rounds, "changes": list(fit.changes)}
    widening, summary["held_out_coverage"] = _widening(fit.posterior, hyperparameters, settings)
    return Solution(
        fit.posterior, hyperparameters, prior_mean, solver, widening, corrections, summary
    )


def _widening(
    posterior: Posterior, hyperparameters: Hyperparameters, settings: Settings
) -> tuple[Widening, float | None]:
    """Validated, unless the user has stated the widening or the whole model."""
    given = {name: value for name, value in asdict(settings.variance).items() if value is not None}
    if given or None not in astuple(settings.kernel):
        return Widening(**given), None
    return validate(posterior.evidence(), hyperparameters)


def _advise(rates: DriftRates | None, settings: Settings, tally: Tally) -> None:
    if rates is not None and settings.method != "gp":
        tally.warn(
            "The poses drift, but without refinement their errors count as independent. Set "
            "refine_poses to true and method to array_nigp."
        )


def _check_extent(keyframes: Keyframes) -> None:
    extent = float(np.ptp(keyframes.positions, axis=0).max())
    if extent > MAX_EXTENT:
        raise MappingError(
            f"The path spans {extent / 1000:,.0f} km, and a map at most {MAX_EXTENT / 1000:.0f}. "
            "Check that positions are in metres, and that all inputs share one frame."
        )
