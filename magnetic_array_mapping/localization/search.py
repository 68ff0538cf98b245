"""Proposes poses anywhere in the map, by laying the last few steps over it as a rigid shape."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..poses.angles import wrapped
from .atlas import Chart
from .hypotheses import YAW
from .lookup import Sample
from .motion import placed
from .steps import Step, about_vertical

_HEADINGS = 24
HEADING_STEP = 2 * np.pi / _HEADINGS
_MOST_POSES = 60_000  # tried in one search; a larger map is covered over several
_PLAUSIBLE = 12.0  # a squared miss over its variance
_GRADIENT_ERROR = 3.0  # errors vary faster than the field does, by about the root of this
_KEPT_SHARE = 0.4  # of the poses, after each step
_FINALISTS, _PROPOSALS = 300, 24


def propose(
    chart: Chart,
    steps: Sequence[Step],
    bias: Floats,
    bias_std: float,
    rng: np.random.Generator,
    among: Ints | None = None,
) -> Floats:
    """(k, 4) distinct positions and yaws at the first step, the best fitting first.

    `among` limits the search to these of the chart's places.
    """
    middle = len(steps) // 2
    anchor = steps[middle]
    poses = _first_poses(chart, anchor, bias, bias_std, rng, among)
    # Sums of squared misses, misses and precisions, from which a common bias can be taken out.
    sums = np.zeros((len(poses), 3, chart.channels))
    costs = np.zeros(len(poses))
    for step in sorted(steps, key=lambda step: abs(step.travel - anchor.travel)):
        sums += _misses(chart, poses, anchor, step, bias)
        squares, pulls, precisions = sums.transpose(1, 0, 2)
        costs = (squares - pulls**2 / (precisions + bias_std**-2)).sum(axis=1)
        if step is not anchor and len(poses) > _FINALISTS:
            kept = _lowest(costs, max(_FINALISTS, round(_KEPT_SHARE * len(poses))))
            poses, sums, costs = poses[kept], sums[kept], costs[kept]
    poses = _distinct(poses[np.argsort(costs)[:_FINALISTS]], chart.length_scale / 2)
    return np.column_stack([placed(poses, steps[0].position - anchor.position), poses[:, YAW]])


def _first_poses(
    chart: Chart,
    anchor: Step,
    bias: Floats,
    bias_std: float,
    rng: np.random.Generator,
    among: Ints | None,
) -> Floats:
    """The places that suit what a reading says without a heading, each with likely headings."""
    points, field = chart.places
    if among is not None:
        points, field = points[among], Sample(*(part[among] for part in field))
    value = (anchor.values - anchor.bias_response @ bias).mean(axis=0)
    variance = _variance(chart, field, 0.0).mean(axis=1) + bias_std**2
    squares = (field.mean[:, -1] - value[-1]) ** 2
    turns, is_compass = np.arange(_HEADINGS) * HEADING_STEP, False
    if chart.channels == 3:
        horizontal = np.hypot(value[0], value[1])
        squares += (np.hypot(field.mean[:, 0], field.mean[:, 1]) - horizontal) ** 2
        # The compass's error, in heading steps.
        error = np.sqrt(np.median(variance)) / max(horizontal * HEADING_STEP, 1e-9)
        if is_compass := error < 2:
            turns = HEADING_STEP * np.array([0.0] if error < 0.2 else [-0.7, 0.0, 0.7])
    # Gumbel noise makes the lowest costs a draw in proportion to the likelihood.
    rows = np.flatnonzero(squares < _PLAUSIBLE * variance)
    costs = (squares[rows] / variance[rows] + np.log(variance[rows])) / 2
    rows = rows[_lowest(costs - rng.gumbel(size=len(rows)), _MOST_POSES // len(turns))]
    yaws = rng.random(len(rows)) * HEADING_STEP
    if is_compass:
        yaws = np.arctan2(field.mean[rows, 1], field.mean[rows, 0]) - np.arctan2(value[1], value[0])
    poses = np.column_stack(
        [np.repeat(points[rows], len(turns), axis=0), (yaws[:, None] + turns).ravel()]
    )
    poses[:, :3] = placed(poses, -anchor.arms.mean(axis=0))
    return poses


def _misses(chart: Chart, poses: Floats, anchor: Step, step: Step, bias: Floats) -> Floats:
    """(k, 3, c) terms of the three sums. An array adds how its sensors differ, to the first."""
    middle, turns = step.arms.mean(axis=0), about_vertical(poses[:, YAW])
    shift = step.position - anchor.position + middle
    field = chart.rough.at_nearest_node(placed(poses, shift))
    values = step.values - step.bias_response @ bias
    variance = _variance(chart, field, float(np.linalg.norm(shift)))
    expected = field.mean
    if chart.channels == 3:
        expected = (expected[:, None] @ turns)[:, 0]
        turned = np.sum(values[0, :2] ** 2) * HEADING_STEP**2 / 100
        variance[:, :2] = variance[:, :2].mean(axis=1, keepdims=True) + turned
    misses = values.mean(axis=0) - expected
    squares = misses**2 / variance + np.log(variance)
    if len(values) > 1:
        arms = step.arms - middle
        apart = (field.gradient @ turns @ arms.T).transpose(0, 2, 1)
        apart = apart @ turns if chart.channels == 3 else apart
        rim = np.mean(np.sum(arms**2, axis=1)) / chart.length_scale**2
        usual = _GRADIENT_ERROR * rim * variance + chart.white_variance / step.counts.mean()
        left = values - values.mean(axis=0) - apart
        squares += (left**2).mean(axis=1) / usual + np.log(usual)
    return np.stack([squares, misses / variance, 1 / variance], axis=1)


def _variance(chart: Chart, field: Sample, lever: float) -> Floats:
    """Of a miss, given how coarse the poses are, this far from the anchor."""
    misplaced = chart.lattice.spacing[0] ** 2 / 6 + (lever * HEADING_STEP) ** 2 / 24
    slopes = field.gradient[..., 0] ** 2 + field.gradient[..., 1] ** 2
    noise = chart.white_variance + chart.lasting_covariance.diagonal()
    return np.asarray(field.variance + noise + misplaced * slopes)


def _lowest(costs: Floats, count: int) -> Ints:
    return np.argpartition(costs, count)[:count] if count < len(costs) else np.arange(len(costs))


def _distinct(poses: Floats, distance: float) -> Floats:
    kept = poses[:0]
    while len(poses) and len(kept) < _PROPOSALS:
        kept = np.vstack([kept, poses[:1]])
        is_apart = np.linalg.norm(poses[:, :3] - poses[0, :3], axis=1) > distance
        poses = poses[
            is_apart | (np.abs(wrapped(poses[:, YAW] - poses[0, YAW])) > 2 * HEADING_STEP)
        ]
    return kept
