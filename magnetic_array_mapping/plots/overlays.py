"""What map.png draws over the field: the path, the arrows and the loops."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Bools, Floats, Ints
from ..maps.arrows import arrows_of
from ..maps.grid import Grid
from ..survey.keyframes import Trajectory
from .plan import Plan

_MAX_PATH_POINTS, _MOST_LOOPS = 60_000, 300
_ARROW_PIXELS, _MOST_ARROWS = 15, 1500
_LABEL = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}


def breaks_of(path: Trajectory, length_scale: float) -> Bools:
    """A jump is a gap in the recording, and is not drawn as travel."""
    positions = path.positions
    steps = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1)
    return path.starts | (steps > max(1.0, 2 * length_scale))


def draw_arrows(axes: Axes, grid: Grid, plan: Plan) -> None:
    spacing = _ARROW_PIXELS * float(plan.metres_per_pixel.max())
    if (arrows := arrows_of(grid, spacing, _MOST_ARROWS)) is None:
        return
    pixels = arrows.shafts / plan.metres_per_pixel.max()  # true angles, also on a stretched plan
    axes.quiver(
        *(arrows.points[:, :2] - plan.shift).T,
        *pixels.T,
        units="dots",
        scale_units="dots",
        scale=1,
        width=1.1,
        headwidth=4,
        pivot="middle",
        color="white",
    )
    key = f"arrows: horizontal field less its mean; one step is {arrows.microtesla:g} µT"
    axes.annotate(key, (0, 0), (3, 3), "axes fraction", "offset points", size=7, bbox=_LABEL)


def path_points(plan: Plan, positions: Floats, breaks: Bools, shown: Bools) -> Floats:
    """(n, 2) points at most one to a pixel, with a row of NaN where the line lifts."""
    breaks = (breaks | ~np.roll(shown, 1))[shown]
    points = positions[shown, :2] - plan.shift
    pixels = np.floor(points / plan.metres_per_pixel)
    keep = breaks | np.diff(pixels, axis=0, prepend=np.inf).any(axis=1)
    points, breaks = points[keep], breaks[keep]
    if len(points) > _MAX_PATH_POINTS:  # so many lines would be slow, and would fill the panel
        points = points[:: 1 + len(points) // _MAX_PATH_POINTS]
        breaks = np.ones(len(points), dtype=bool)
    return np.insert(points, np.flatnonzero(breaks), np.nan, axis=0)


def draw_path(axes: Axes, plan: Plan, points: Floats, colour: str, grid: Grid) -> None:
    """The denser the path, the fainter it is drawn, so that the map shows through."""
    lifted = np.r_[True, np.isnan(points[:, 0]), True]
    alone = lifted[:-2] & lifted[2:] & ~lifted[1:-1]
    length = np.nansum(np.hypot(*(np.diff(points, axis=0) / plan.metres_per_pixel).T))
    area = grid.known.sum() * grid.resolution**2 / plan.metres_per_pixel.prod()
    alpha = float(np.clip(0.05 * area / (length + 4 * alone.sum() + 1), 0.08, 0.7))
    axes.plot(*points.T, color=colour, linewidth=0.6, alpha=alpha)
    axes.plot(*points[alone].T, ".", color=colour, markersize=2.5, markeredgewidth=0, alpha=alpha)


def draw_loops(axes: Axes, plan: Plan, path: Trajectory, breaks: Bools, pairs: Ints) -> None:
    """The path, with a line between the two ends of each loop."""
    points = path_points(plan, path.positions, breaks, np.ones(len(path), dtype=bool))
    ends = path.positions[pairs[:: 1 + len(pairs) // _MOST_LOOPS], :2] - plan.shift
    links = np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2)
    axes.plot(*links.T, ".-", color="tab:orange", linewidth=0.6, markersize=3)
    axes.plot(*points.T, color="black", linewidth=0.6)
    plan.frame(axes)
