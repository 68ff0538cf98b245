"""Learns whether pose errors last from frame to frame, and for how far."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Floats, Ints
from ..common.resources import parallel_map
from ..gp.evidence import Columns, Evidence
from ..gp.learning import CLEAR_GAIN, rounded
from ..gp.model import FieldModel
from ..gp.noise import Observations
from ..gp.patches import nearest_frames, sensor_sample, spread_seeds
from ..gp.solvers.exact import ExactPosterior
from ..gp.solvers.linalg import cholesky, inverse_root, solve_lower
from .persistence import PLANAR, Persistence, steady_travel

_MOTION_CAPTURE = 0.011  # metres: just above the error of a pose that states none
# The path's roughness, as a share of what independent errors of the stated size would give it.
_JITTERY = 0.5  # from frame to frame: errors that last a single step leave this much
_SMOOTH, _SMOOTH_STRIDE = 0.01, 5  # over a few frames: errors that last 100 steps leave more
# In log likelihood a frame. Bending an exact path gains up to 0.12, by hiding the kernel's misfit.
_GAIN_BY_MISFIT = 0.2
_PATCHES, _PATCH_FRAMES, _PATCH_VALUES = 6, 100, 400  # enough to fix the length to about a fifth
_LENGTHS = 0.05 * 2 ** np.arange(8.0)  # metres: from a keyframe's distance to past a patch's path
_SCALES = 2 ** np.array([-6, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1])  # down to next to no error
_HOLDS = 2 ** np.arange(-1, 0.6, 0.5)  # of the length that fading errors would have

Correlation = Callable[[Floats], Floats]


def learn_persistence(
    observations: Observations, evidence: Evidence, model: FieldModel
) -> Persistence | None:
    """None if the errors are independent. `evidence` was linearised as if they were."""
    has_gradients = evidence.factors.shape[2] == observations.pose_roots.shape[2]
    if not (has_gradients and _may_persist(observations)) or _is_covered(evidence, model):
        return None
    if model.lasting is not None:  # its stand-in would hide the errors' steps
        evidence = model.lasting.taken_out(evidence)
    centres, travel = observations.centres, steady_travel(observations.centres)
    seeds = spread_seeds(centres, _PATCHES, 2 * model.hyperparameters.length_scale)
    rows = [nearest_frames(centres, seed, np.inf, most=_PATCH_FRAMES) for seed in seeds]
    patches = parallel_map(lambda frames: _on_errors(observations, evidence, model, frames), rows)
    tasks = [(*patch, travel[frames]) for patch, frames in zip(patches, rows, strict=True)]

    @cache
    def score(shape: Correlation, length: float, scale: float) -> float:
        return sum(parallel_map(lambda task: _likelihood(*task, shape, length, scale), tasks))

    def best_length(scale: float) -> float:
        scores = [score(_fading, length, scale) for length in _LENGTHS]
        return _LENGTHS[0] * 2 ** _peak(scores)

    length = best_length(1.0)
    # The field tells little of small errors' size apart from their length, so the stated is kept.
    scale = max(_SCALES, key=lambda own: score(_fading, length, own) + CLEAR_GAIN * (own == 1))
    length = best_length(scale)
    candidates = [(_fading, length), *((_held, hold * length / 2) for hold in _HOLDS)]
    shape, length = max(candidates, key=lambda candidate: score(*candidate, scale))
    independent = max(score(_fading, 1e-9, own) for own in _SCALES)
    gain = score(shape, length, scale) - independent
    if gain < CLEAR_GAIN:
        return None
    is_certain = gain > _GAIN_BY_MISFIT * sum(map(len, rows))
    return Persistence(rounded(length), rounded(scale), is_certain)


def _fading(distance: Floats) -> Floats:
    return np.exp(-distance)


def _held(distance: Floats) -> Floats:
    """Errors that stay for about 2, and are then drawn anew. The area under the correlation is
    that of `_fading`, so the two do the same to a map."""
    return np.mean([np.maximum(1 - distance / hold, 0.0) for hold in (1.5, 2.0, 2.5)], axis=0)


def _may_persist(observations: Observations) -> bool:
    """From the path alone, which is quick: it is neither as jittery as independent errors would
    make it, nor too smooth to hold any."""
    variance = np.median((observations.pose_roots[:, :2] ** 2).sum(axis=(1, 2))) / 2
    if variance < _MOTION_CAPTURE**2 or len(observations) <= 2 * _SMOOTH_STRIDE:
        return False

    def roughness(stride: int) -> float:
        path = observations.centres[:, :2]
        bends = path[2 * stride :] - 2 * path[stride:-stride] + path[: -2 * stride]
        independent = 6 * variance * 2 * np.log(2)  # a chi-square's median, for the two axes
        return float(np.median((bends**2).sum(axis=1)) / independent)

    return roughness(1) < _JITTERY and roughness(_SMOOTH_STRIDE) > _SMOOTH


def _is_covered(evidence: Evidence, model: FieldModel) -> bool:
    """Whether the model allows for lasting errors of its own that are larger than the poses'."""
    if model.lasting is None:
        return False
    by_poses = np.einsum("nvr,nvr->nv", evidence.factors, evidence.factors).mean()
    return bool(model.lasting.covariance.diagonal().mean() > by_poses)


def _on_errors(
    observations: Observations, evidence: Evidence, model: FieldModel, frames: Ints
) -> tuple[Floats, Floats]:
    """What the readings say of the frames' planar errors in standard deviations, whatever the
    field is: the log likelihood of errors u is pull . u - u . information u / 2."""
    patch, roots = _few_sensors(evidence[frames], int(frames[0])), observations.pose_roots[frames]
    # Each root's own axes are arbitrary. The symmetric root's follow the map's from frame to frame.
    left, sizes, right = np.linalg.svd(roots, full_matrices=False)
    changes = patch.factors @ (left * (sizes > 0)[:, None] @ right).transpose(0, 2, 1)
    axes = [axis for axis in PLANAR if roots[:, axis].any()]
    rest = Evidence(**patch.arrays() | {"factors": np.delete(changes, axes, axis=2)})
    size = len(frames) * len(axes)
    columns = Columns(
        np.concatenate([changes[..., axes], patch.targets[..., None]], axis=2),
        np.column_stack([np.arange(size).reshape(len(frames), -1), np.full(len(frames), size)]),
    )
    gram = ExactPosterior(rest, model).gram(columns, size + 1)
    return gram[:-1, :-1], gram[:-1, -1]


def _few_sensors(patch: Evidence, seed: int) -> Evidence:
    c, rows = patch.channels, np.arange(len(patch))[:, None]
    values = np.where(patch.present, patch.targets[:, c - 1 :: c], np.nan)
    count = max(2, _PATCH_VALUES // (c * len(patch)))
    sensors = sensor_sample(values, count, np.random.default_rng(seed))
    pick = rows, (sensors[..., None] * c + np.arange(c)).reshape(len(patch), -1)
    points = patch.points[rows, sensors]
    return Evidence(
        patch.centres, points, patch.targets[pick], patch.weights[pick], patch.factors[pick]
    )


def _likelihood(
    information: Floats,
    pull: Floats,
    travel: Floats,
    shape: Correlation,
    length: float,
    scale: float,
) -> float:
    """Of a patch's readings, over that with no planar errors."""
    root = inverse_root(scale**2 * shape(np.abs(travel[:, None] - travel) / length))
    axes, prior = len(pull) // len(travel), root.T @ root

    def precision() -> Floats:
        matrix = information.copy()
        for axis in range(axes):
            matrix[axis::axes, axis::axes] += prior
        return matrix

    factor = cholesky(precision)
    occam = axes * np.log(root.diagonal()).sum() - np.log(factor.diagonal()).sum()
    return float((solve_lower(factor, pull[:, None]) ** 2).sum() / 2 + occam)


def _peak(values: list[float]) -> float:
    """Where the parabola through the largest value and its two neighbours is highest."""
    index = int(np.argmax(values))
    if not 0 < index < len(values) - 1:
        return index
    before, top, after = values[index - 1 : index + 2]
    return index + (after - before) / (2 * (2 * top - before - after))
