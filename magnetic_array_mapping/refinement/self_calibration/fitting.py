"""Alternates between the steady errors and the field's model, until neither changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...gp.model import Learned
from ...survey.keyframes import Keyframes
from .errors import SteadyErrors
from .limits import TOO_LARGE, TOO_SMALL, limits_of
from .problem import Problem
from .result import SelfCalibration
from .sampling import pick_patches
from .selection import Names, Selection

_FIRST_PATCHES, _PATCHES = 12, 32  # a clean survey pays only for the first look
_FEWEST_PLACES = 3  # to hold one out
_MOST_MODELS, _MOST_STEPS = 5, 4
_SETTLED = 1.0  # log likelihood that a step gains: about a standard error
_WORTH_LEARNING = 0.01  # log likelihood gained for each number in the patches
_DETERMINED = 0.5  # of the prior standard deviation
# Past these the axes are wrong, which is for the user to mend: a ruler and a data sheet are closer.
_LARGEST_TURN, _LARGEST_DISTORTION = np.radians(20.0), 0.35


@dataclass(frozen=True, eq=False)
class Fitted:
    calibration: SelfCalibration
    learned: Learned
    """From the corrected keyframes."""


def fit(problem: Problem, learned: Learned, learn: Callable[[Keyframes], Learned]) -> Fitted:
    unknowns, kept, count = np.zeros(problem.size), Names(), _FIRST_PATCHES
    none, as_measured = problem.errors(unknowns), learned

    def nothing(notes: dict[str, str]) -> Fitted:
        return Fitted(SelfCalibration(none, {}, notes), as_measured)

    if not problem.terms:
        return nothing(limits_of(problem.keyframes, {}))
    for _ in range(_MOST_MODELS):
        length_scale, at_learning = learned.model.hyperparameters.length_scale, unknowns
        patches = pick_patches(problem.keyframes, length_scale, problem.channels, count)
        if len({patch.place for patch in patches}) < _FEWEST_PLACES:
            return nothing({"survey": TOO_SMALL})
        for _ in range(_MOST_STEPS):
            selection = problem.linearised(unknowns, learned, patches)
            kept, before = selection.helpful(kept), unknowns
            unknowns = selection.fitted(kept)
            if not _is_plausible(problem.errors(unknowns)):
                return nothing({"survey": TOO_LARGE})
            if selection.gain_between(before, unknowns) < _SETTLED:
                break
        numbers = problem.channels * sum(patch.sensors.size for patch in patches)
        is_small = selection.gain_between(at_learning, unknowns) < _WORTH_LEARNING * numbers
        if is_small and (count == _PATCHES or not kept):
            break
        if not is_small:
            learned = learn(problem.errors(unknowns).corrected(problem.keyframes))
        count = _PATCHES
    stds = _stds(problem, selection, kept)
    notes = limits_of(problem.keyframes, stds, selection.can_swap("lag", "mount_position", kept))
    return Fitted(SelfCalibration(problem.errors(unknowns), stds, notes), learned)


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
