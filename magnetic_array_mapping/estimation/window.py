"""The live form of the estimator: a window of recent keyframes, against fixed older ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..poses.drift_rates import DriftRates
from ..poses.travel import smooth_travel
from ..survey.keyframes import Keyframes
from .factors.ties import Ties
from .field_prior import FieldPrior
from .odometry_source import OdometrySource
from .posing import node_rows, sample_rows
from .problem import Problem
from .shrinkage import shrink

_ROUNDS = 3  # the window starts from the last corrected pose, so it has little way to go
_FIXED = 1e-4  # metres and radians


def follow_window(
    older: Keyframes, window: Keyframes, rates: DriftRates, prior: FieldPrior
) -> tuple[Floats, Floats]:
    """The window's (N, 6) moves and (N, 6, 6) covariances, with its first pose held.

    Both are calibrated, and the older ones are at their corrected poses.
    """
    count, both = len(older), Keyframes.join([older, window])
    both = replace(both, starts=np.isin(np.arange(len(both)), [0, count]))
    travel = smooth_travel(both.positions, both.recordings())
    own = replace(window, starts=both.starts[count:])
    rows = sample_rows(own, travel[count:], prior)
    # The older keyframes all follow one piece's two ends, which are held.
    ends = np.unique([0, count - 1]) if count else np.zeros(0, np.int64)
    nodes = np.r_[ends, count + node_rows(own, travel[count:], prior, rows)]
    source = OdometrySource(both, nodes, travel, rates, is_given=(True, True))
    problem = Problem(both, source, np.r_[np.arange(count), count + rows], prior)
    held = np.arange(len(ends) + 1)
    problem.ties = Ties(
        0 * held - 1, held, np.zeros((len(held), 4)), np.full((len(held), 4), _FIXED)
    )
    problem.begin()
    problem.connect(first=count)
    for _ in range(_ROUNDS):
        problem.linearise()
        problem.solve()
        if problem.advance().is_small:
            break
    covariances = problem.every_keyframe.interpolated(problem.posterior.covariances[0])
    shrink(problem)
    return problem.keyframe_moves()[count:], covariances[count:]
