"""map.png: the field and its standard deviation with the path, one pair of panels a floor."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm

from ..arrays import Floats, Ints
from ..common.progress import announced
from ..maps.field_map import FieldMap
from ..maps.grid import Grid
from ..settings import GridSettings
from .map_picture import MapPicture
from .overlays import breaks_of, draw_arrows, draw_loops, draw_path, path_points
from .panels import Sheet
from .plan import Plan

_UNKNOWN_COLOUR = "0.88"


@announced("Drawing the map")
def draw_map(field_map: FieldMap, file: Path, settings: GridSettings) -> None:
    sheet_of(MapPicture.of(field_map, settings, file.name)).save(file)


def sheet_of(picture: MapPicture) -> Sheet:
    plan, grids, positions = picture.plan, picture.grids, picture.path.positions
    heights = [grid.height for grid in grids]
    nearest_floor = np.abs(positions[:, 2:] - heights).argmin(axis=1)
    breaks, drifts = breaks_of(picture.path, picture.length_scale), picture.loops is not None

    columns = 1 if plan.is_wide else 2
    sheet = Sheet(2 * (len(heights) + drifts) // columns, columns, plan.inches, picture.title)
    for floor, grid in enumerate(grids):
        path = path_points(plan, positions, breaks, nearest_floor == floor)
        std_scale = PowerNorm(0.5, *grid.std_range)  # or all mapped floor would be one colour
        mean, std = grid.shown()
        layers = [
            (f"Field {grid.layer}", mean, Normalize(*grid.field_range), "viridis", "black"),
            ("Standard deviation", std, std_scale, "magma", "white"),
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
            draw_path(axes, plan, path, ink, grid)
            if not column:
                draw_arrows(axes, grid, plan)
            plan.frame(axes)
            sheet.colour_bar(index, image, "µT", _clipped_ends(values[grid.known], scale))
    if picture.loops is not None:
        _draw_paths(sheet, 2 * len(heights), picture, picture.loops)
    return sheet


def _draw_paths(sheet: Sheet, index: int, picture: MapPicture, pairs: Ints) -> None:
    """Two panels at one scale: the path as it was measured, and as it was corrected."""
    paths, plan = (picture.measured_path, picture.path), picture.plan
    both = np.vstack([path.positions[:, :2] for path in paths])
    low, high, shape = both.min(axis=0), both.max(axis=0), plan.high - plan.low
    half = 0.5 * shape * max(1.0, 1.05 * ((high - low) / shape).max())
    wider = Plan((low + high) / 2 - half, (low + high) / 2 + half)
    titles = "Path as measured", "Path as corrected"
    if len(pairs):
        titles = "Measured path; lines join what is one place", f"With {len(pairs):,} loops closed"
    for number, (path, title) in enumerate(zip(paths, titles, strict=True)):
        breaks = breaks_of(path, picture.length_scale)
        draw_loops(sheet.panel(index + number, title), wider, path, breaks, pairs)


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
