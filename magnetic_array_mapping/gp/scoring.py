"""Fisher scoring: Newton's method on a likelihood whose expected curvature is cheap to get.

It takes a third of the evaluations that L-BFGS does, and no import of scipy.optimize.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Bools, Floats

Terms = tuple[float, Floats, Floats]
"""The negative log likelihood, and its gradient and expected curvature by the values' logs."""

_MOST_EVALUATIONS = 40
_LONGEST_STEP = 1.0  # in a value's log: further off, the curvature is another
NEGLIGIBLE_GAIN = 0.02  # in log likelihood: the values are within a fifth of a standard error
_LEAST_CURVATURE = 0.1  # keeps a value that the data say nothing of where it is


def climb(
    terms: Callable[[Floats], Terms],
    values: Floats,
    is_free: Bools,
    bounds: Floats,
    negligible_gain: float = NEGLIGIBLE_GAIN,
) -> tuple[Floats, float]:
    """The likeliest positive values within their (2, k) bounds, and the cost there."""
    values = np.where(is_free, np.clip(values, *bounds), values)
    (cost, gradient, curvature), stride = terms(values), 1.0
    for _ in range(_MOST_EVALUATIONS):
        may_move = is_free & np.where(gradient > 0, values > bounds[0], values < bounds[1])
        step = stride * _bounded_step(gradient, curvature, may_move)
        if -gradient @ step / 2 < negligible_gain:
            break
        trial = np.where(may_move, np.clip(values * np.exp(step), *bounds), values)
        if (found := terms(trial))[0] < cost:
            values, (cost, gradient, curvature), stride = trial, found, min(1.0, 2 * stride)
        else:
            stride /= 3
    return values, cost


def _bounded_step(gradient: Floats, curvature: Floats, may_move: Bools) -> Floats:
    """Each value is damped on its own, so that one that is far off does not hold up the rest."""
    gradient, step = gradient[may_move], np.zeros(len(may_move))
    curvature = curvature[np.ix_(may_move, may_move)]
    lacking = np.abs(gradient) / _LONGEST_STEP - curvature.diagonal()
    damping = np.diag(np.maximum(lacking, _LEAST_CURVATURE))
    step[may_move] = -np.linalg.solve(curvature + damping, gradient)
    return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
