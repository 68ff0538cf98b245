"""map.png: the field and its standard deviation with the path, one pair of panels a floor."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats
from ..common.progress import announced
from ..common.tally import logger
from ..maps.field_map import FieldMap
from ..maps.floors import slice_heights
from ..maps.grid import MARGIN, Grid, sample_slices
from ..settings import GridSettings
from .overlays import breaks_of, draw_arrows, draw_loops, draw_path, path_points
from .panels import Plan, Sheet

_CELL_SIZES = (0.25, 0.6)  # length scales; the field is smooth, so interpolation does the rest
_ENOUGH_CELLS, _MAX_CELLS = 8_000, 120_000
_UNKNOWN_COLOUR = "0.88"


@announced("Drawing the map")
def draw_map(field_map: FieldMap, file: Path, settings: GridSettings) -> None:
    length_scale = field_map.hyperparameters.length_scale
    positions = field_map.path.positions
    margin = MARGIN * length_scale
    plan = Plan(field_map.bounds[0, :2] - margin, field_map.bounds[1, :2] + margin)
    heights = slice_heights(field_map, settings)
    grids = _sample(field_map, settings, heights, plan)
    nearest_floor = np.abs(positions[:, 2:] - heights).argmin(axis=1)
    breaks = breaks_of(field_map.path, length_scale)
    has_loops = field_map.loops is not None and len(field_map.loops.pairs) > 0

    columns = 1 if plan.is_wide else 2
    path_name = "corrected path" if field_map.refined else "path"
    title = f"Magnetic map, {field_map.model} model (line: {path_name}, grey: unknown)"
    sheet = Sheet(2 * (len(heights) + has_loops) // columns, columns, plan.inches, title)
    if grids[0].layer != settings.layer:
        logger.warning(f"The map has no vectors, so {file.name} shows no {settings.layer}.")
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
    if has_loops:
        _draw_loops(sheet, 2 * len(heights), field_map, plan)
    sheet.save(file)


def _draw_loops(sheet: Sheet, index: int, field_map: FieldMap, plan: Plan) -> None:
    """Two panels at one scale: the path as it was measured, and with its loops closed."""
    assert field_map.loops is not None
    paths, pairs = (field_map.measured_path, field_map.path), field_map.loops.pairs
    both = np.vstack([path.positions[:, :2] for path in paths])
    low, high, shape = both.min(axis=0), both.max(axis=0), plan.high - plan.low
    half = 0.5 * shape * max(1.0, 1.05 * ((high - low) / shape).max())
    wider = Plan((low + high) / 2 - half, (low + high) / 2 + half)
    titles = "Measured path; lines join what is one place", f"With {len(pairs):,} loops closed"
    for number, (path, title) in enumerate(zip(paths, titles, strict=True)):
        breaks = breaks_of(path, field_map.hyperparameters.length_scale)
        draw_loops(sheet.panel(index + number, title), wider, path, breaks, pairs)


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
