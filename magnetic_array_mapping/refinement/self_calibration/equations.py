"""One patch's likelihood of the unknowns, to second order, with its field integrated out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...gp.model import Learned
from ...gp.noise import Observations, linearise
from ...gp.solvers.exact import ExactPosterior
from .errors import SteadyErrors
from .responses import Readings, response
from .terms import Term

_STEP = 1e-4  # length scales, for the kernel's derivatives
_MOST_ROUNDS = 5
_LEAST_MISFIT = 0.5  # of what the model expects: a patch that fits better is not trusted more
_PASS_SHIFT = 0.5  # length scales that drift may put between two passes


@dataclass(frozen=True, eq=False)
class Equations:
    """The log likelihood of a step s in the unknowns is slope s - |design s|^2 / 2."""

    design: Floats
    slope: Floats


def patch_equations(
    observations: Observations,
    readings: Readings,
    travel: Floats,
    drifting_passes: Ints | None,
    learned: Learned,
    terms: Sequence[Term],
    errors: SteadyErrors,
) -> Equations:
    """`readings` are the observations' that are present. `travel` is each frame's on the path."""
    model, scales = learned.model, learned.model.hyperparameters
    present = np.isfinite(observations.by_sensor()[..., 0])
    points, values = observations.points[present], observations.by_sensor()[present]
    count, c = values.shape
    points = points - points[0] * [1, 1, 0]  # keeps the digits of UTM coordinates
    step, kernel = _STEP * scales.length_scale, model.covariance(points, points)
    slopes = np.array([model.covariance(points + step * a, points) - kernel for a in np.eye(3)])
    slopes /= step

    def root_with(gradients: Floats | None, extra_variance: Floats | float) -> Floats:
        evidence = linearise(observations, gradients, "array_nigp", model, extra_variance)
        return ExactPosterior(evidence, model, travel).inverse_factor()

    def gradients_with(root: Floats) -> Floats:
        return np.asarray(slopes @ (root.T @ (root @ values.ravel()))).T.reshape(count, c, 3)

    # Each patch has a mean of its own, so that slow changes across a site pass for nothing.
    mean = np.tile(np.eye(c), (count, 1))
    shifts = observations.shift_variances()
    blur = shifts[:, None] * (scales.signal_std / scales.length_scale) ** 2
    root = _without(root_with(None, blur + learned.bias_std**2), mean)
    # Algorithm 1. With rough gradients, large pose errors would pass for a mount to one side.
    gradients = np.zeros((*present.shape, c, 3))
    for _ in range(_MOST_ROUNDS):
        before, gradients[present] = gradients[present], gradients_with(root)
        root = root_with(gradients.reshape(len(present), -1, 3), learned.bias_std**2)
        root = _without(root, mean)
        if shifts.mean() * np.mean((gradients[present] - before) ** 2) < scales.noise_std**2 / 4:
            break
    if drifting_passes is not None:
        passes = np.eye(drifting_passes.max() + 1)[drifting_passes[np.nonzero(present)[0]]]
        shifts = gradients[present][..., None] * passes[:, None, None]
        root = _allowing(root, _PASS_SHIFT * scales.length_scale * shifts.reshape(count * c, -1))

    residuals, field_slopes = root @ values.ravel(), gradients_with(root)
    misfit = max(residuals @ residuals / (len(residuals) - c), _LEAST_MISFIT)
    # Moving readings apart always fits them better. The determinant is what that costs.
    crowding = np.einsum("aij,ij->ia", slopes, root.T @ root).reshape(count, c, 3).sum(axis=1)
    columns, penalties = [], []
    for term in terms:
        own = response(term.name, readings, errors)
        change, penalty = own.values, np.zeros(len(term.basis)) - own.log_volume
        if own.points is not None:
            change = change - field_slopes @ own.points
            penalty += np.einsum("na,nak->k", crowding, own.points)
        columns.append(change.reshape(count * c, -1) @ term.basis)
        penalties.append(penalty @ term.basis)
    design = root @ np.hstack(columns)
    slope = -design.T @ residuals / misfit - np.concatenate(penalties)
    return Equations(design / np.sqrt(misfit), slope)


def _without(root: Floats, columns: Floats) -> Floats:
    """A root of the precision, once any amount of the columns may have been added."""
    directions = np.linalg.qr(root @ columns)[0]
    return np.asarray(root - directions @ (directions.T @ root))


def _allowing(root: Floats, columns: Floats) -> Floats:
    """The same, for amounts with a standard normal prior."""
    directions, sizes, _ = np.linalg.svd(root @ columns, full_matrices=False)
    return np.asarray(root - directions * (1 - (1 + sizes**2) ** -0.5) @ (directions.T @ root))
