"""Reads the calibration out of a solved problem, with its uncertainty."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ..problem import Problem
from .errors import SteadyErrors
from .limits import limits_of
from .result import SelfCalibration

_DETERMINED = 0.5  # of the prior standard deviation
_ALIKE = 4.0  # times the variance, once the other term is free
# Past these the axes are wrong, which is for the user to mend: a ruler and a data sheet are closer.
_LARGEST_TURN, _LARGEST_DISTORTION = np.radians(20.0), 0.35


def calibration_of(problem: Problem) -> SelfCalibration:
    errors, stds = problem.errors(), {}
    for name, values in errors.by_name().items():
        if name in problem.terms:
            priors, variances = (
                np.square(problem.terms.bases[name]).sum(axis=1),
                _variances(problem, name),
            )
            is_free = priors > _DETERMINED**2 * priors.max()
            is_known = is_free & (variances < _DETERMINED**2 * priors)
            own = np.sqrt(variances * problem.disagreements.get(name, 1.0))
            stds[name] = np.where(is_known, own, np.nan).reshape(values.shape)
    return SelfCalibration(errors, stds, limits_of(problem.keyframes, stds, _is_lag_mount(problem)))


def is_plausible(errors: SteadyErrors) -> bool:
    distortions = errors.distortion + errors.sensor_distortions
    return bool(
        np.linalg.norm(errors.mount_rotation) < _LARGEST_TURN
        and np.abs(distortions).max() < _LARGEST_DISTORTION
    )


def _variances(problem: Problem, name: str, **widths: float) -> Floats:
    """Of a term's values under its widest prior, beside the terms that are kept."""
    root = problem.posterior.terms.solved(problem.widths | {name: 1.0} | widths)[1]
    return np.square(problem.terms.bases[name] @ root[problem.terms.slots[name]]).sum(axis=1)


def _is_lag_mount(problem: Problem) -> bool:
    """Whether one of the two is kept, and the mount could stand for most of the lag."""
    widths = [problem.widths.get(name) for name in ("lag", "mount_position")]
    if None in widths or not any(widths):
        return False
    alone, beside = (_variances(problem, "lag", mount_position=width) for width in (0.0, 1.0))
    return bool(beside.sum() > _ALIKE * alone.sum())
