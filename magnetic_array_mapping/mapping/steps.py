"""The steps that the full solve and the live update share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..estimation.map_fit import MapFit
from ..estimation.nodes import moved
from ..estimation.plan import Plan
from ..gp.model import FieldModel, Learned
from ..gp.noise import Observations, covariance_roots
from ..maps.solution import Corrections
from ..poses.covariance import usable_covariances
from ..poses.drift_rates import DriftRates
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
    covariances = visible_covariances(keyframes, plan, pose, has_direction=bool(model.shape))
    roots = covariance_roots(covariances)[..., : 0 if plan.method == "gp" else None]
    return Observations(keyframes.positions, arms, values.reshape(len(arms), -1), roots)


def own_covariances(keyframes: Keyframes, rates: DriftRates | None, pose: PoseSettings) -> Floats:
    """A covariance that grows only sums up the drift so far, which the estimator models."""
    if rates is None or not rates.from_covariance:
        return keyframes.covariances
    return usable_covariances(len(keyframes), None, pose.position_std, pose.orientation_std)


def learn(
    kind: type[FieldModel], keyframes: Keyframes, plan: Plan, settings: Settings
) -> tuple[Learned, Observations]:
    prior_mean = kind.readings(keyframes)[keyframes.present].mean(axis=0)
    observations = observe(keyframes, kind, prior_mean, plan, settings.pose)
    # Only differences between sensors show, and only over several frames.
    with_biases = settings.calibration.estimate_offsets and min(keyframes.present.shape) > 1
    with_biases &= plan.treatment == "refined"
    return kind.learn(observations, prior_mean, settings.kernel, None, with_biases), observations


def without_biases(keyframes: Keyframes, biases: Floats | float) -> Keyframes:
    if not np.any(biases):
        return keyframes
    return replace(keyframes, magnitudes=keyframes.magnitudes - biases)


def corrections_of(
    keyframes: Keyframes, fitted: MapFit, biases: Floats | float, shared: Floats | None = None
) -> Corrections:
    """`shared` are the (N, 6, 6) covariances of the errors that the poses still share."""
    path, biases = keyframes.trajectory(), biases + np.zeros(keyframes.present.shape[1])
    variances = np.einsum("nii->ni", keyframes.covariances if shared is None else 0 * shared)
    if fitted.moves is not None and fitted.variances is not None:
        path, variances = moved(path, fitted.moves), fitted.variances
    if shared is not None:
        variances = variances + np.einsum("nii->ni", shared)
    stds = np.sqrt(variances[:, [0, 1, 2, 5]].clip(0.0))
    # No data can tell the biases' mean from the field's.
    common = float(np.mean(biases**2)) / len(biases)
    return Corrections(
        path.positions, path.quaternions, biases, common, stds=stds, own_moves=fitted.moves
    )


def visible_covariances(
    keyframes: Keyframes, plan: Plan, pose: PoseSettings, has_direction: bool
) -> Floats:
    """Of each frame's own error.

    A survey that is flatter than its stated errors in height cannot show them, so they shrink with
    its flatness. A tilt only moves a magnitude up or down, but it turns a vector.
    """
    covariances, arms = own_covariances(keyframes, plan.drift, pose), keyframes.offsets
    radius = 0.0 if has_direction else float(np.sqrt(np.einsum("nmk,nmk->nm", arms, arms).max()))
    lifts = np.sqrt(np.median(np.einsum("nii->ni", covariances), axis=0))
    lifts *= [0.0, 0.0, 1.0, radius, radius, 0.0]
    most = _MOST_HEIGHT_ERROR * plan.height_spread
    shrink = np.divide(most, lifts, out=np.ones(6), where=lifts > most)
    return covariances * shrink * shrink[:, None]
