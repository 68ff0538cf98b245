"""Runs pose refinement on keyframes, and turns its result into a path and a report."""

from __future__ import annotations

from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from .arrays import Floats
from .gp.iteration import Fit
from .gp.kernel import Hyperparameters
from .gp.learning import learn
from .gp.noise import Observations
from .gp.refinement.drift import Drift
from .gp.refinement.guard import refine
from .settings import Settings
from .solution import Corrections
from .survey.covariance import usable_covariances
from .survey.drift_rates import DriftRates
from .survey.keyframes import Keyframes
from .survey.tally import Tally

_LEAST_OFFSET = 0.1  # of noise_std; smaller offsets are not worth estimating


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
    offset_std = learned.offset_std * (learned.offset_std > _LEAST_OFFSET * kernel.noise_std)
    may_shorten = settings.kernel.length_scale is None
    outcome = refine(observations, kernel, solver, drift, offset_std, may_shorten)

    summary: dict[str, Any] = {
        "refined": outcome.refiner is not None,
        "errors": "drift" if rates else "independent",
        "drift": asdict(rates) if rates else None,
        "fallback": outcome.reason,
    }
    if (refiner := outcome.refiner) is None:
        tally.warn(
            f"The poses were not refined, because {outcome.reason}. The map is a cautious NIGP "
            "estimate instead. Check the pose settings, or use a better pose source.",
            key="refinement",
        )
        return outcome.fit, outcome.hyperparameters, None, {"refinement": summary}

    tally.withdraw("refinement")
    moves = refiner.moves()
    corrections = Corrections(
        *moved(keyframes, moves), refiner.offsets(), offset_std**2 / sensors, refiner.spread()
    )
    summary |= {
        "rms_correction": float(np.sqrt((moves[:, :3] ** 2).sum(axis=1).mean())),
        "lost_share": refiner.lost_share(),
        "sensor_offsets": corrections.sensor_offsets.tolist(),
    }
    return outcome.fit, outcome.hyperparameters, corrections, {"refinement": summary}
