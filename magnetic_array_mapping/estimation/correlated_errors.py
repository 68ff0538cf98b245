"""Learns for how far the errors of measured poses last, as those of a localiser do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Floats
from ..gp.learning import CLEAR_GAIN, rounded
from .factors.measured_poses import measured_pose_rows
from .problem import Problem

_STRIDE = 6  # frames to measure a step over, so that the errors themselves add little travel
_LEAST_STEP = 1e-3  # metres a frame
_MOTION_CAPTURE = 0.011  # metres: just above the error of a pose that states none
# The path's roughness, as a share of what independent errors of the stated size would give it.
_JITTERY = 0.5  # from frame to frame: errors that last a single step leave this much
_SMOOTH, _SMOOTH_STRIDE = 0.01, 5  # over a few frames: errors that last 100 steps leave more
# In log likelihood a frame. Bending an exact path gains up to 0.12, by hiding the kernel's misfit.
_GAIN_BY_MISFIT = 0.2
_LENGTHS = 0.05 * 2 ** np.arange(8.0)  # metres
_SCALES = 2.0 ** np.array([-5, -3, -2, -1, 0, 1])  # down to next to no error


@dataclass(frozen=True)
class Correlation:
    length: float
    """Metres of travel over which the errors' correlation falls to 1 / e."""
    scale: float
    """The errors' standard deviation, over the stated one."""
    is_certain: bool
    """The readings show the errors more clearly than any misfit of the kernel could feign."""

    def unaveraged_share(self, travel: Floats) -> float:
        """Of the errors' effect on a map, the part that independent errors would not have had."""
        return 1 - float(np.tanh(travel[-1] / len(travel) / self.length / 2))


def steady_travel(centres: Floats) -> Floats:
    """Each frame counts at least a usual step, as a localiser also updates while it turns."""
    padded = np.pad(centres, [(_STRIDE // 2, _STRIDE // 2), (0, 0)], mode="edge")
    steps = np.linalg.norm(padded[_STRIDE:] - padded[:-_STRIDE], axis=1) / _STRIDE
    return np.cumsum(np.maximum(steps, max(float(np.median(steps)), _LEAST_STEP)))


def may_be_correlated(positions: Floats, covariances: Floats) -> bool:
    """From the path alone, which is quick: it is neither as jittery as independent errors would
    make it, nor too smooth to hold any."""
    variance = np.median(covariances[:, 0, 0] + covariances[:, 1, 1]) / 2
    if variance < _MOTION_CAPTURE**2 or len(positions) <= 2 * _SMOOTH_STRIDE:
        return False

    def roughness(stride: int) -> float:
        path = positions[:, :2]
        bends = path[2 * stride :] - 2 * path[stride:-stride] + path[: -2 * stride]
        independent = 6 * variance * 2 * np.log(2)  # a chi-square's median, for the two axes
        return float(np.median((bends**2).sum(axis=1)) / independent)

    return roughness(1) < _JITTERY and roughness(_SMOOTH_STRIDE) > _SMOOTH


def learn_correlation(problem: Problem) -> Correlation | None:
    """By the evidence, for a problem that is solved as if the errors were independent."""
    problem.go_to(problem.linearised_at)
    errors = problem.poses.reshape(len(problem.nodes), -1)

    @cache
    def evidence(length: float, scale: float) -> float:
        chain = measured_pose_rows(problem.nodes, errors, length, scale)
        return problem.posterior_with(chain).given(problem.widths).log_evidence()

    def best_length(scale: float) -> float:
        return float(_LENGTHS[0] * 2 ** _peak([evidence(length, scale) for length in _LENGTHS]))

    length = best_length(1.0)
    # The field tells little of small errors' size apart from their length, so the stated is kept.
    scale = max(_SCALES, key=lambda own: evidence(length, own) + CLEAR_GAIN * (own == 1))
    length = best_length(scale)
    gain = evidence(length, scale) - max(evidence(0.0, own) for own in _SCALES)
    if gain < CLEAR_GAIN:
        return None
    return Correlation(rounded(length), rounded(scale), gain > _GAIN_BY_MISFIT * len(errors))


def _peak(values: list[float]) -> float:
    """Where the parabola through the largest value and its two neighbours is highest."""
    index = int(np.argmax(values))
    if not 0 < index < len(values) - 1:
        return index
    before, top, after = values[index - 1 : index + 2]
    return index + (after - before) / (2 * (2 * top - before - after))
