"""Learns the model that the settings name, or for `auto` the one that predicts better."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..common.forking import pure_map
from ..common.resources import parallel_map
from ..errors import MappingError
from ..estimation.plan import Plan
from ..gp.evidence import Evidence
from ..gp.folds import Fold, folds_of
from ..gp.held_out import Patch
from ..gp.model import FieldModel, Learned
from ..gp.models.magnitude import MagnitudeModel
from ..gp.models.registry import MODELS
from ..gp.models.vector import VectorModel
from ..gp.noise import Observations, linearise
from ..gp.patches import nearest_frames, spread_seeds
from ..gp.solvers.choice import Solver, resolve
from ..gp.solvers.exact import ExactPosterior
from ..poses.travel import travel_along
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import axes_check, steps

_PATCHES, _PATCH_READINGS, _PATCH_SENSORS = 16, 150, 2  # for the check of the axes
_PATCH_RADIUS = 5.0  # length scales
_SENSORS_A_FRAME = 4
# Of the error. A closer call is luck, and goes to the vector model, which reaches further from the
# track and localizes sooner.
_CLEARLY_LOWER = 0.95
_BLOCKS, _SIGNIFICANT = 16, 1.5  # of the held-out readings; standard errors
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
    return _better(keyframes, magnitude, learn(VectorModel), settings.solver)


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


def _better(keyframes: Keyframes, magnitude: Choice, vector: Choice, solver: str) -> Choice:
    """Both predict the same frames from the same readings, each with the solver that it gets."""
    choices, length = (magnitude, vector), magnitude.learned.model.hyperparameters.length_scale
    if cause := _wrong_axes(keyframes, vector, length):
        return replace(magnitude, reason=cause, is_fault=True)
    sensors, readings = min(_SENSORS_A_FRAME, keyframes.present.shape[1]), keyframes.present.sum()
    if not (folds := folds_of(keyframes.positions, sensors, length)):
        return replace(magnitude, reason="the survey is too small to test the vector model")

    def squared_errors(job: tuple[Choice, Fold]) -> Floats:
        model, fold = job[0].learned.model, job[1]
        evidence = _blurred(job[0], fold.frames).with_sensors(sensors)
        return fold.errors(evidence, Solver(model, resolve(solver, int(readings), model))) ** 2

    # The vector model's come first, as they take longer.
    squares = pure_map(squared_errors, [(c, fold) for c in choices[::-1] for fold in folds])
    by_model = np.concatenate(squares[len(folds) :]), np.concatenate(squares[: len(folds)])
    rmse = [float(np.sqrt(own.mean())) for own in by_model]
    is_magnitude_better = rmse[0] < _CLEARLY_LOWER * rmse[1] and _is_lower_throughout(*by_model)
    best, names = int(not is_magnitude_better), [c.learned.model.name for c in choices]
    reason = (
        f"it predicts held-out stretches and passes to {rmse[best]:.3g} uT, and the "
        f"{names[1 - best]} model to {rmse[1 - best]:.3g} uT"
    )
    if rmse[1 - best] < rmse[best]:
        reason += ", which is not clearly better"
    return replace(choices[best], reason=reason, held_out_rmse=dict(zip(names, rmse, strict=True)))


def _is_lower_throughout(first: Floats, second: Floats) -> bool:
    """Whether these squared errors are lower than those by more than they differ along the path."""
    blocks = np.array_split(np.column_stack([first, second]) + 1e-12, min(_BLOCKS, len(first)))
    gains = np.diff(np.log([block.mean(axis=0) for block in blocks]), axis=1)
    return bool(gains.mean() > _SIGNIFICANT * gains.std() / np.sqrt(len(gains)))


def _wrong_axes(keyframes: Keyframes, vector: Choice, length: float) -> str | None:
    model, centres = vector.learned.model, keyframes.positions
    assert isinstance(model, VectorModel)
    if trend := model.kernel.trend:  # its free components would fit with any axes
        model = replace(model, kernel=replace(model.kernel, trend=replace(trend, std=0.0)))
    travel, per_frame = travel_along(centres), min(_PATCH_SENSORS, keyframes.present.shape[1])

    def solved_around(seed: int) -> tuple[Patch, ExactPosterior]:
        frames = nearest_frames(centres, seed, _PATCH_RADIUS * length, _PATCH_READINGS // per_frame)
        frames = frames[:: -(-len(frames) * per_frame // _PATCH_READINGS)]
        evidence = _blurred(vector, frames)
        patch = Patch.of(evidence, np.arange(len(frames)), per_frame, length, np.inf)
        return replace(patch, frames=frames), patch.solved(evidence, model, travel[frames])

    solved = parallel_map(
        solved_around, spread_seeds(centres, _PATCHES, _PATCH_RADIUS * length / 4)
    )
    return axes_check.wrong_axes(keyframes, model, solved)


def _blurred(choice: Choice, frames: Ints) -> Evidence:
    """With the pose errors' typical effect as noise, since no gradients are known yet."""
    observations, model = choice.observations[frames], choice.learned.model
    gradient = model.hyperparameters.signal_std / model.hyperparameters.length_scale
    extra = observations.shift_variances()[:, None] * gradient**2 + choice.learned.bias_std**2
    return linearise(observations, None, "array_nigp", model, extra)
