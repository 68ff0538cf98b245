"""The full solve: from keyframes to a solution, in the order of the method."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from .arrays import Bools
from .errors import MappingError
from .gp import solvers
from .gp.iteration import Fit, iterate
from .gp.learning import learn
from .gp.noise import Observations, covariance_roots
from .limits import MAX_EXTENT
from .settings import Settings
from .solution import Solution
from .survey.keyframes import Keyframes
from .survey.outliers import screen
from .survey.readings import turned
from .survey.tally import Tally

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
    prior_mean = float(keyframes.magnitudes[keyframes.present].mean())
    observations = observe(keyframes, prior_mean)
    if settings.method == "gp":
        observations = replace(observations, pose_roots=observations.pose_roots[..., :0])
    solver = solvers.resolve(settings.solver, observations.reading_count)
    logger.info(
        "Solving %s readings of %s keyframes (%s)",
        f"{observations.reading_count:,}",
        f"{len(keyframes):,}",
        solver,
    )

    kernel = settings.kernel
    hyperparameters = learn(
        observations, (kernel.length_scale, kernel.signal_std, kernel.noise_std)
    ).hyperparameters
    fit = iterate(
        observations,
        hyperparameters,
        solvers.make_solver(solver, hyperparameters),
        settings.method,
        settings.iteration.max_rounds,
        settings.iteration.tolerance,
    )
    return Solution(
        fit.posterior, hyperparameters, prior_mean, solver, summary=_convergence(fit, tally)
    )


def _convergence(fit: Fit, tally: Tally) -> dict[str, object]:
    if not fit.converged:
        tally.warn(
            f"The iteration did not converge in {fit.rounds} rounds, so the map is the last "
            "round's. The pose errors may be too large for the length scale: try refine_poses "
            "true or method nigp.",
            key="convergence",
        )
    return {"converged": fit.converged, "rounds": fit.rounds, "changes": list(fit.changes)}


def _check_extent(keyframes: Keyframes) -> None:
    extent = float(np.ptp(keyframes.positions, axis=0).max())
    if extent > MAX_EXTENT:
        raise MappingError(
            f"The path spans {extent / 1000:,.0f} km, and a map at most {MAX_EXTENT / 1000:.0f}. "
            "Check that positions are in metres, and that all inputs share one frame."
        )
