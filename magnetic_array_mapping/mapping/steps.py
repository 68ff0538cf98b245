"""The steps that the full solve and the live update share."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..gp.model import FieldModel, Learned
from ..gp.noise import Observations, covariance_roots
from ..maps.solution import Corrections
from ..poses.covariance import usable_covariances
from ..poses.drift_rates import DriftRates
from ..refinement.drift import Drift
from ..refinement.placing import Placement
from ..refinement.plan import Plan
from ..settings import PoseSettings, Settings
from ..survey.keyframes import Keyframes
from ..survey.readings import turned

# Errors in height scatter the heights at least as much as their own size, give or take the sample.
_MOST_HEIGHT_ERROR = 2.0  # spreads of the heights


def observe(
    keyframes: Keyframes,
    model: FieldModel | type[FieldModel],
    prior_mean: Any,
    plan: Plan,
    pose: PoseSettings,
) -> Observations:
    """The readings as the model sees them, each frame with the pose error that is its own."""
    arms = turned(keyframes.offsets, keyframes.quaternions)
    values = np.array(model.readings(keyframes) - prior_mean, dtype=float)
    values[~keyframes.present] = np.nan
    covariances = own_covariances(keyframes, plan.drift, pose)
    covariances = _with_visible_heights(covariances, arms, plan, has_direction=bool(model.shape))
    roots = covariance_roots(covariances)[..., : 0 if plan.method == "gp" else None]
    return Observations(keyframes.positions, arms, values.reshape(len(arms), -1), roots)


def own_covariances(keyframes: Keyframes, rates: DriftRates | None, pose: PoseSettings) -> Floats:
    """A covariance that grows only sums up the drift so far, which refinement models itself."""
    if rates is None or not rates.from_covariance:
        return keyframes.covariances
    return usable_covariances(len(keyframes), None, pose.position_std, pose.orientation_std)


def learn(
    kind: type[FieldModel], keyframes: Keyframes, plan: Plan, settings: Settings
) -> tuple[Learned, Observations]:
    prior_mean = kind.readings(keyframes)[keyframes.present].mean(axis=0)
    observations = observe(keyframes, kind, prior_mean, plan, settings.pose)
    return learn_from(observations, kind, prior_mean, keyframes, plan, settings), observations


def learn_from(
    observations: Observations,
    kind: type[FieldModel],
    prior_mean: Any,
    keyframes: Keyframes,
    plan: Plan,
    settings: Settings,
) -> Learned:
    drift = drift_along(keyframes, plan)
    drift_variance = drift.variance(keyframes.positions) if drift else None
    # Only differences between sensors show, and only over several frames.
    with_biases = settings.calibration.estimate_offsets and min(keyframes.present.shape) > 1
    with_biases &= plan.treatment == "refined"
    return kind.learn(observations, prior_mean, settings.kernel, drift_variance, with_biases)


def drift_along(keyframes: Keyframes, plan: Plan) -> Drift | None:
    if plan.drift is None:
        return None
    rates = plan.drift
    return Drift(rates.position, rates.heading, keyframes.starts, closed_to=rates.closed_to)


def moved(keyframes: Keyframes, moves: Floats) -> tuple[Floats, Floats]:
    """Positions and quaternions after (N, 6) shifts and rotations about the map's axes."""
    turns = Rotation.from_rotvec(moves[:, 3:]) * Rotation.from_quat(np.array(keyframes.quaternions))
    return keyframes.positions + moves[:, :3], turns.as_quat()


def corrections_of(keyframes: Keyframes, placed: Placement) -> Corrections:
    if (estimate := placed.estimate) is None:
        biases = np.zeros(keyframes.present.shape[1])
        return Corrections(keyframes.positions, keyframes.quaternions, biases)
    return Corrections(
        *moved(keyframes, estimate.moves),
        sensor_biases=estimate.biases,
        common_variance=placed.plan.bias_std**2 / len(estimate.biases),
        spread=estimate.spread,
    )


def _with_visible_heights(
    covariances: Floats, arms: Floats, plan: Plan, has_direction: bool
) -> Floats:
    """A survey that is flatter than its stated errors in height cannot show them, so they shrink
    with its flatness. A tilt only moves a magnitude up or down, but it turns a vector."""
    radius = 0.0 if has_direction else float(np.sqrt(np.einsum("nmk,nmk->nm", arms, arms).max()))
    lifts = np.sqrt(np.median(np.einsum("nii->ni", covariances), axis=0))
    lifts *= [0.0, 0.0, 1.0, radius, radius, 0.0]
    most = _MOST_HEIGHT_ERROR * plan.height_spread
    shrink = np.divide(most, lifts, out=np.ones(6), where=lifts > most)
    return covariances * shrink * shrink[:, None]
