"""Learns the model that the settings name, or for `auto` the one that predicts better."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ..common.forking import pure_map
from ..errors import MappingError
from ..estimation.plan import Plan
from ..gp.evidence import Evidence
from ..gp.held_out import Patch, hold_out
from ..gp.model import FieldModel, Learned
from ..gp.models.magnitude import MagnitudeModel
from ..gp.models.registry import MODELS
from ..gp.models.vector import VectorModel
from ..gp.noise import Observations, linearise
from ..gp.patches import nearest_frames, spread_seeds
from ..gp.solvers.exact import ExactPosterior
from ..poses.travel import travel_along
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import axes_check, steps

_PATCHES, _PATCH_READINGS, _SENSORS_A_FRAME = 16, 150, 2  # about a second in all
_PATCH_RADIUS, _STRETCH = 5.0, 4.0  # length scales: a stretch is like the gap between two lanes
_CLEARLY_LOWER = 0.95  # of the error: a closer call is luck, and goes to the simpler model
_LEAST_KEYFRAMES = 50  # fewer cannot show which model is better


@dataclass(frozen=True)
class Choice:
    learned: Learned
    observations: Observations
    reason: str
    held_out_rmse: dict[str, float] | None = None
    """Of the magnitude, by model."""
    is_fault: bool = False
    """The vectors look wrong, so the user should be warned."""


def choose_model(keyframes: Keyframes, plan: Plan, settings: Settings) -> Choice:
    def learn(kind: type[FieldModel], reason: str = "") -> Choice:
        return Choice(*steps.learn(kind, keyframes, plan, settings), reason)

    if settings.model != "auto":
        if MODELS[settings.model].shape and not keyframes.has_vectors:
            raise MappingError(
                f"The {settings.model} model needs three axes a sensor, but some of the readings, "
                "or of the map that they continue, are only magnitudes. Set model to auto."
            )
        return learn(MODELS[settings.model], "the setting model asks for it")
    magnitude = learn(MagnitudeModel, _why_only_magnitudes(keyframes, settings))
    if magnitude.reason:
        return magnitude
    if cause := axes_check.turned_sensors(keyframes):
        return replace(magnitude, reason=cause, is_fault=True)
    return _better(keyframes, magnitude, learn(VectorModel))


def tries_vectors(keyframes: Keyframes, settings: Settings) -> bool:
    if settings.model == "auto":
        return not _why_only_magnitudes(keyframes, settings)
    return settings.model == VectorModel.name and keyframes.has_vectors


def _why_only_magnitudes(keyframes: Keyframes, settings: Settings) -> str:
    reasons = {
        "the input has only magnitudes": not keyframes.has_vectors,
        "a kernel setting is given": any(value is not None for value in astuple(settings.kernel)),
        f"method is {settings.method}": settings.method != "array_nigp",
        "refine_poses is false": not settings.refine_poses,
        "the survey is too short to test the vector model": len(keyframes) < _LEAST_KEYFRAMES,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _better(keyframes: Keyframes, magnitude: Choice, vector: Choice) -> Choice:
    """Both predict the same stretches from the same readings."""
    choices = magnitude, vector
    models, evidence = [c.learned.model for c in choices], [_blurred(c) for c in choices]
    length, centres = models[0].hyperparameters.length_scale, keyframes.positions
    travel = travel_along(centres)
    per_frame = min(_SENSORS_A_FRAME, keyframes.present.shape[1])

    def test_around(seed: int) -> tuple[Patch, ExactPosterior, np.ndarray]:
        frames = nearest_frames(centres, seed, _PATCH_RADIUS * length, _PATCH_READINGS // per_frame)
        frames = frames[:: -(-len(frames) * per_frame // _PATCH_READINGS)]
        patch, errors = Patch.of(evidence[0], frames, per_frame, length, _STRETCH), []
        for model, own in zip(models, evidence, strict=True):
            posterior = patch.solved(own, model, travel)
            errors.append(hold_out(posterior, model, patch.stretches, with_slopes=False)[0].error)
        return patch, posterior, np.array(errors)

    tests = pure_map(test_around, spread_seeds(centres, _PATCHES, _PATCH_RADIUS * length / 4))
    assert isinstance(models[1], VectorModel)
    if cause := axes_check.wrong_axes(keyframes, models[1], [test[:2] for test in tests]):
        return replace(magnitude, reason=cause, is_fault=True)
    errors = np.hstack([test[2] for test in tests])
    if not errors.size:
        return replace(magnitude, reason="the survey is too small to test the vector model")
    rmse = np.sqrt(np.mean(errors**2, axis=1)).tolist()
    best = int(rmse[1] < _CLEARLY_LOWER * rmse[0])
    reason = (
        f"it predicts held-out stretches to {rmse[best]:.3g} uT, and the {models[1 - best].name} "
        f"model to {rmse[1 - best]:.3g} uT"
    )
    if rmse[1 - best] < rmse[best]:
        reason += ", which is not clearly better"
    by_name = {model.name: error for model, error in zip(models, rmse, strict=True)}
    return replace(choices[best], reason=reason, held_out_rmse=by_name)


def _blurred(choice: Choice) -> Evidence:
    """With the pose errors' typical effect as noise, since no gradients are known yet."""
    observations, model = choice.observations, choice.learned.model
    gradient = model.hyperparameters.signal_std / model.hyperparameters.length_scale
    extra = observations.shift_variances()[:, None] * gradient**2 + choice.learned.bias_std**2
    return linearise(observations, None, "array_nigp", model, extra)
