"""Alternates between the steady errors and the field's model, until neither changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...gp.model import Learned
from ...survey.keyframes import Keyframes
from .errors import SteadyErrors
from .lag_search import long_lag
from .limits import TOO_LARGE, TOO_SMALL, limits_of
from .problem import Problem
from .result import SelfCalibration
from .sampling import Effort, Patch, pick_patches
from .selection import Names, Selection
from .terms import MOST_SENSORS, USUAL

_FIRST_LOOK, _USUAL = Effort(12, 1.0), Effort(32, 1.0)  # a clean survey pays only for the first
_FOR_SENSORS = Effort(32, 2.3)  # their twelve unknowns each need the field pinned down closely
_FEWEST_PLACES = 3  # to hold one out
_MOST_MODELS, _MOST_STEPS = 6, 4
_SETTLED = 1.0  # log likelihood that a step gains for each term: about a standard error
_WORTH_LEARNING = 0.01  # log likelihood gained for each number in the patches
_POOR_FIT = 0.1  # the noise over the signal, past which a long lag is looked for
_DETERMINED = 0.5  # of the prior standard deviation
# Past these the axes are wrong, which is for the user to mend: a ruler and a data sheet are closer.
_LARGEST_TURN, _LARGEST_DISTORTION = np.radians(20.0), 0.35


@dataclass(frozen=True, eq=False)
class Fitted:
    calibration: SelfCalibration
    learned: Learned
    """From the corrected keyframes."""


def fit(problem: Problem, learned: Learned, learn: Callable[[Keyframes], Learned]) -> Fitted:
    unknowns, kept, effort = np.zeros(problem.size), Names(), _FIRST_LOOK
    none, as_measured = problem.errors(unknowns), learned

    def nothing(notes: dict[str, str]) -> Fitted:
        return Fitted(SelfCalibration(none, {}, notes), as_measured)

    if not problem.terms:
        return nothing(limits_of(problem.keyframes, {}))
    for models_left in reversed(range(_MOST_MODELS)):
        length_scale, at_learning = learned.model.hyperparameters.length_scale, unknowns
        patches = pick_patches(problem.keyframes, length_scale, problem.channels, effort)
        if len({patch.place for patch in patches}) < _FEWEST_PLACES:
            return nothing({"survey": TOO_SMALL})
        selection, kept, unknowns = _descend(problem, learned, patches, kept, unknowns)
        if not _is_plausible(problem.errors(unknowns)):
            return nothing({"survey": TOO_LARGE})

        numbers = problem.channels * sum(patch.sensors.size for patch in patches)
        has_moved = selection.gain_between(at_learning, unknowns) > _WORTH_LEARNING * numbers
        if not has_moved and models_left and (leap := _leap(problem, learned, unknowns)).any():
            unknowns, kept, has_moved = unknowns + leap, kept | {"lag"}, True
        enough = _FOR_SENSORS if kept & MOST_SENSORS.keys() else _USUAL
        if has_moved:
            learned = learn(problem.errors(unknowns).corrected(problem.keyframes))
        elif effort >= enough or not kept:
            break
        effort = _USUAL if has_moved and effort == _FIRST_LOOK else enough
    stds = _stds(problem, selection, kept)
    notes = limits_of(problem.keyframes, stds, selection.look_alike("lag", "mount_position", kept))
    return Fitted(SelfCalibration(problem.errors(unknowns), stds, notes), learned)


def _descend(
    problem: Problem, learned: Learned, patches: list[Patch], kept: Names, unknowns: Floats
) -> tuple[Selection, Names, Floats]:
    """Gauss-Newton steps with one model. Each chooses the terms anew."""
    for _ in range(_MOST_STEPS):
        selection = problem.linearised(unknowns, learned, patches)
        kept, before = selection.helpful(kept), unknowns
        selection.learn_priors(kept)
        unknowns = selection.fitted(kept)
        is_settled = selection.gain_between(before, unknowns) < _SETTLED * max(len(kept), 1)
        if is_settled or not _is_plausible(problem.errors(unknowns)):
            break
    return selection, kept, unknowns


def _leap(problem: Problem, learned: Learned, unknowns: Floats) -> Floats:
    """A step to a far lag, if the readings still disagree and would not there."""
    leap, scales = np.zeros(problem.size), learned.model.hyperparameters
    is_poor = scales.noise_std > _POOR_FIT * scales.signal_std
    if is_poor and "lag" in problem.columns and not problem.drifts:
        keyframes = problem.errors(unknowns).corrected(problem.keyframes)
        leap[problem.columns["lag"]] = long_lag(keyframes, scales.length_scale) / USUAL["lag"]
    return leap


def _is_plausible(errors: SteadyErrors) -> bool:
    distortions = errors.distortion + errors.sensor_distortions
    return bool(
        np.linalg.norm(errors.mount_rotation) < _LARGEST_TURN
        and np.abs(distortions).max() < _LARGEST_DISTORTION
    )


def _stds(problem: Problem, selection: Selection, kept: Names) -> dict[str, Floats]:
    stds, shapes = {}, problem.errors(np.zeros(problem.size)).by_name()
    for term in problem.terms:
        covariance, disagreement = selection.covariance(term.name, kept)
        variances = np.einsum("ik,ik->i", term.basis @ covariance, term.basis)
        priors = np.einsum("ik,ik->i", term.basis, term.basis)
        is_free = priors > _DETERMINED**2 * priors.max()
        is_known = is_free & (variances < _DETERMINED**2 * priors)
        own = np.where(is_known, np.sqrt(disagreement * variances.clip(0.0)), np.nan)
        stds[term.name] = own.reshape(shapes[term.name].shape)
    return stds
