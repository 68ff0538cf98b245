"""map.png: the field and its standard deviation with the path, one pair of panels a floor."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats
from ..maps.field_map import FieldMap
from ..maps.floors import slice_heights
from ..maps.grid import MARGIN, Grid, sample_slices
from ..settings import GridSettings
from .panels import Plan, Sheet

_CELL_SIZES = (0.25, 0.6)  # length scales; the field is smooth, so interpolation does the rest
_ENOUGH_CELLS, _MAX_CELLS = 8_000, 120_000
_MAX_PATH_POINTS = 60_000
_UNKNOWN_COLOUR = "0.88"


def draw_map(field_map: FieldMap, file: Path, settings: GridSettings) -> None:
    length_scale = field_map.hyperparameters.length_scale
    positions = field_map.path.positions
    margin = MARGIN * length_scale
    plan = Plan(field_map.bounds[0, :2] - margin, field_map.bounds[1, :2] + margin)
    heights = slice_heights(field_map, settings)
    grids = _sample(field_map, settings, heights, plan)
    nearest_floor = np.abs(positions[:, 2:] - heights).argmin(axis=1)
    # A jump is a gap in the recording, and is not drawn as travel.
    steps = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1)
    breaks = field_map.path.starts | (steps > max(1.0, 2 * length_scale))

    columns = 1 if plan.is_wide else 2
    path_name = "corrected path" if field_map.refined else "path"
    title = f"Magnetic map (line: {path_name}, grey: unknown)"
    sheet = Sheet(2 * len(heights) // columns, columns, plan.inches, title)
    for floor, grid in enumerate(grids):
        path = _path_points(plan, positions, breaks, nearest_floor == floor)
        std_scale = PowerNorm(0.5, *grid.std_range)  # or all mapped floor would be one colour
        layers = [
            ("Field magnitude", grid.mean, Normalize(*grid.field_range), "viridis", "black"),
            ("Standard deviation", np.sqrt(grid.variance), std_scale, "magma", "white"),
        ]
        for column, (name, values, scale, colours, ink) in enumerate(layers):
            index = 2 * (len(heights) - 1 - floor) + column  # the top floor comes first
            axes = sheet.panel(index, f"{name} at z = {round(grid.height, 2) + 0.0:.2f} m")
            image = axes.imshow(
                values,
                cmap=colours,
                norm=scale,
                extent=_extent(grid, plan),
                origin="lower",
                aspect="auto",
                interpolation="spline16",
            )
            _cover_unknown(axes, grid, plan)
            _draw_path(axes, plan, path, ink, grid)
            plan.frame(axes)
            sheet.colour_bar(index, image, "µT", _clipped_ends(values[grid.known], scale))
    sheet.save(file)


def _sample(
    field_map: FieldMap, settings: GridSettings, heights: list[float], plan: Plan
) -> list[Grid]:
    """As few cells as the picture needs, since their variance takes most of its time."""
    length_scale = field_map.hyperparameters.length_scale
    size = np.sqrt(np.prod(plan.high - plan.low) / _ENOUGH_CELLS)
    size = np.clip(size, *np.multiply(_CELL_SIZES, length_scale))
    size = max(float(size), 1.5 * float(plan.metres_per_pixel.min()), settings.resolution)
    settings = replace(settings, resolution=size, max_cells=min(settings.max_cells, _MAX_CELLS))

    # The path gives a closer outline than the map's own test, which has to be quick to set up.
    path = cKDTree(field_map.path.positions, balanced_tree=False)
    offsets = field_map.keyframes.offsets
    reach = MARGIN * length_scale + np.einsum("nmk,nmk->nm", offsets, offsets).max() ** 0.5

    def is_near(points: Floats) -> Bools:
        return np.isfinite(path.query(points, distance_upper_bound=reach)[0])

    return sample_slices(field_map, settings, heights, is_near)


def _extent(grid: Grid, plan: Plan) -> tuple[float, float, float, float]:
    left, bottom = grid.origin - plan.shift
    rows, columns = grid.mean.shape
    return left, left + columns * grid.resolution, bottom, bottom + rows * grid.resolution


def _clipped_ends(values: Floats, scale: Normalize) -> str:
    low, high = np.array([scale.vmin, scale.vmax])
    below, above = (values < low).any(), (values > high).any()
    return ["neither", "min", "max", "both"][below + 2 * above]


def _cover_unknown(axes: Axes, grid: Grid, plan: Plan) -> None:
    """A contour gives the known area a smooth edge, where a mask would show the coarse cells."""
    axes.set_facecolor(_UNKNOWN_COLOUR)
    padded = np.pad(grid.information, 1)  # out to the image's edge
    left, _, bottom, _ = _extent(grid, plan)
    x = left + (np.arange(padded.shape[1]) - 0.5) * grid.resolution
    y = bottom + (np.arange(padded.shape[0]) - 0.5) * grid.resolution
    axes.contourf(x, y, padded, levels=[-1.0, FieldMap.KNOWN], colors=[_UNKNOWN_COLOUR])


def _path_points(plan: Plan, positions: Floats, breaks: Bools, shown: Bools) -> Floats:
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


def _draw_path(axes: Axes, plan: Plan, points: Floats, colour: str, grid: Grid) -> None:
    """The denser the path, the fainter it is drawn, so that the map shows through."""
    lifted = np.r_[True, np.isnan(points[:, 0]), True]
    alone = lifted[:-2] & lifted[2:] & ~lifted[1:-1]
    length = np.nansum(np.hypot(*(np.diff(points, axis=0) / plan.metres_per_pixel).T))
    area = grid.known.sum() * grid.resolution**2 / plan.metres_per_pixel.prod()
    alpha = float(np.clip(0.05 * area / (length + 4 * alone.sum() + 1), 0.08, 0.7))
    axes.plot(*points.T, color=colour, linewidth=0.6, alpha=alpha)
    axes.plot(*points[alone].T, ".", color=colour, markersize=2.5, markeredgewidth=0, alpha=alpha)
