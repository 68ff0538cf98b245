"""Runs pose refinement on keyframes, and turns its result into a path and a report."""

from __future__ import annotations

from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..common.tally import Tally
from ..gp.iteration import Fit
from ..gp.learning import learn
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.noise import Observations
from ..maps.solution import Corrections
from ..poses.covariance import usable_covariances
from ..poses.drift_rates import DriftRates
from ..refinement.drift import Drift
from ..refinement.guard import refine
from ..settings import Settings
from ..survey.keyframes import Keyframes


def without_drift_so_far(
    keyframes: Keyframes, rates: DriftRates | None, settings: Settings
) -> Keyframes:
    """Where the covariance only sums up the drift, each pose's own error takes its place."""
    if rates is None or not rates.from_covariance:
        return keyframes
    pose = settings.pose
    own = usable_covariances(len(keyframes), None, pose.position_std, pose.orientation_std)
    return replace(keyframes, covariances=own)


def moved(keyframes: Keyframes, moves: Floats) -> tuple[Floats, Floats]:
    """Positions and quaternions after (N, 6) shifts and rotations about the map's axes."""
    turned = Rotation.from_rotvec(moves[:, 3:]) * Rotation.from_quat(
        np.array(keyframes.quaternions)
    )
    return keyframes.positions + moves[:, :3], turned.as_quat()


def solve(
    keyframes: Keyframes,
    observations: Observations,
    rates: DriftRates | None,
    solver: str,
    settings: Settings,
    tally: Tally,
) -> tuple[Fit, Hyperparameters, Corrections | None, dict[str, Any]]:
    """The fit, the hyperparameters, the corrections unless it fell back, and the report's part."""
    drift = Drift(rates.position, rates.heading, keyframes.starts) if rates else None
    sensors = observations.values.shape[1]
    learned = learn(
        observations,
        astuple(settings.kernel),
        drift.variance(observations.centres) if drift else None,
        with_offsets=settings.calibration.estimate_offsets and sensors > 1 and len(keyframes) > 1,
    )
    kernel = learned.hyperparameters
    if drift and sensors == 1:
        # Moving one sensor can explain any disagreement where the path crosses itself, so all of
        # it also counts as noise. Else the path is bent to fit the sensor's other errors.
        given = kernel.length_scale, kernel.signal_std, settings.kernel.noise_std
        kernel = learn(observations, given).hyperparameters
    offset_std = learned.offset_std
    # Along one sensor's track a shorter length scale always fits, but spoils the map beside it.
    may_shorten = settings.kernel.length_scale is None and sensors > 1
    rule = settings.iteration.max_rounds, settings.iteration.tolerance
    outcome = refine(observations, kernel, solver, rule, drift, offset_std, may_shorten)

    summary: dict[str, Any] = {
        "refined": outcome.estimate is not None,
        "errors": "drift" if rates else "independent",
        "drift": asdict(rates) if rates else None,
        "fallback": outcome.reason,
    }
    if (estimate := outcome.estimate) is None:
        tally.warn(
            f"The poses were not refined, because {outcome.reason}. The map is a cautious NIGP "
            "estimate instead. Check the pose settings, or use a better pose source.",
            key="refinement",
        )
        return outcome.fit, outcome.hyperparameters, None, {"refinement": summary}

    tally.withdraw("refinement")
    moves = estimate.moves
    corrections = Corrections(
        *moved(keyframes, moves), estimate.offsets, offset_std**2 / sensors, estimate.spread
    )
    summary |= {
        "rms_correction": float(np.sqrt((moves[:, :3] ** 2).sum(axis=1).mean())),
        "lost_share": estimate.lost_share,
        "first_order": estimate.is_first_order,
        "sensor_offsets": corrections.sensor_offsets.tolist(),
    }
    return outcome.fit, outcome.hyperparameters, corrections, {"refinement": summary}
