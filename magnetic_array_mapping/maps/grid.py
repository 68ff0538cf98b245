"""A horizontal slice of a map on a regular grid, for topics, pictures and exports."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from ..settings import GridSettings
from .field_map import FieldMap

UNKNOWN, LOWEST, HIGHEST = -1, 1, 98  # RViz draws 0, 99 and 100 outside its heat scale
MARGIN = 3.0  # length scales around the readings
_CHUNK = 2**18  # cells predicted at once
_RANGE_SAMPLE = 20_000  # cells


@dataclass(frozen=True)
class Grid:
    """Values at cell centres. Rows run along +y and columns along +x, as in an OccupancyGrid."""

    origin: tuple[float, float]
    """The lower-left corner of cell [0, 0]: a whole multiple of the resolution."""
    resolution: float
    height: float
    mean: Floats
    variance: Floats
    information: Floats
    """The share of the prior variance that the data remove."""
    field_range: tuple[float, float]
    """The field (uT) at the two ends of the colour scale."""
    std_range: tuple[float, float]
    """From zero to the standard deviation far from all readings (uT)."""

    @cached_property
    def known(self) -> Bools:
        return self.information >= FieldMap.KNOWN

    def known_points(self) -> Floats:
        """(n, 3) centres of the known cells, in the order of `mean[known]`."""
        return self.points(self.known)

    def points(self, cells: Bools) -> Floats:
        """(n, 3) centres of the cells that are true in the mask `cells`."""
        rows, columns = np.nonzero(cells)
        return _centres(self.origin, self.resolution, self.height, rows, columns)


def occupancy(values: Floats, known: Bools, low: float, high: float) -> NDArray[np.int8]:
    """Cells of an OccupancyGrid: `low` is 1, `high` is 98, and unknown is -1."""
    cells = np.full(values.shape, UNKNOWN, dtype=np.int8)
    shares = np.clip((values[known] - low) / (high - low), 0.0, 1.0)
    cells[known] = np.rint(LOWEST + (HIGHEST - LOWEST) * shares)
    return cells


class GridSampler:
    """Samples successive versions of a map, predicting only the cells that changed."""

    def __init__(self, settings: GridSettings) -> None:
        self._settings = settings
        self._last: tuple[FieldMap, Grid] | None = None

    def sample(self, field_map: FieldMap) -> Grid:
        earlier_map, earlier = self._last or (None, None)
        if earlier is not None and field_map is earlier_map:
            return earlier
        height = self._settings.height
        height = field_map.typical_height if height is None else height
        slices = _Slices(field_map, self._settings, [height])
        # The typical height wobbles as a map grows; following it would mean sampling everything.
        wobble = 0.05 * field_map.hyperparameters.length_scale
        if (
            earlier is not None
            and earlier.resolution == slices.resolution
            and abs(earlier.height - height) <= wobble
            and (boxes := field_map.changed_boxes(earlier_map)) is not None
        ):
            slices.reuse(earlier, boxes)
        self._last = field_map, slices.predict(field_map.is_near)[0]
        return self._last[1]


def sample_slices(
    field_map: FieldMap,
    settings: GridSettings,
    heights: Sequence[float],
    is_near: Callable[[Floats], Bools] | None = None,
) -> list[Grid]:
    """A grid for each height, in one pass over the map. Points that fail `is_near` are unknown."""
    return _Slices(field_map, settings, heights).predict(is_near or field_map.is_near)


class _Slices:
    """Grids in the making, as (heights, rows, columns) arrays that start as the prior."""

    def __init__(self, field_map: FieldMap, settings: GridSettings, heights: Sequence[float]):
        self._map, self._settings = field_map, settings
        self._heights = np.array(heights, dtype=float)
        self.resolution, self._first, shape = _layout(field_map, settings)
        left, bottom = self._first * self.resolution
        self._origin = (float(left), float(bottom))
        far_away = field_map.bounds[1:] + 100 * field_map.hyperparameters.length_scale
        self._prior_mean, prior_variance = (float(v[0]) for v in field_map.predict(far_away))
        self._prior_std = prior_variance**0.5
        self._mean = np.full((len(heights), *shape), self._prior_mean)
        self._variance = np.full_like(self._mean, prior_variance)
        self._information = np.zeros_like(self._mean)
        self._stale = np.ones(self._mean.shape, dtype=bool)

    def reuse(self, earlier: Grid, changed_boxes: Floats) -> None:
        """Take the first slice's height from `earlier`, and its cells outside the boxes."""
        self._heights[0], stale = earlier.height, self._stale[0]
        old, new = _overlap(earlier, self._first, stale.shape)
        stale[:] = False  # also the cells that are new: they lie beyond the earlier margin
        _mark(stale, changed_boxes, self._origin, self.resolution, earlier.height)
        for layer, kept in [
            (self._mean, earlier.mean),
            (self._variance, earlier.variance),
            (self._information, earlier.information),
        ]:
            np.copyto(layer[0][new], kept[old], where=~stale[new])

    def predict(self, is_near: Callable[[Floats], Bools]) -> list[Grid]:
        cells = np.flatnonzero(self._stale)
        for start in range(0, len(cells), _CHUNK):
            level, row, column = np.unravel_index(cells[start : start + _CHUNK], self._mean.shape)
            points = _centres(self._origin, self.resolution, self._heights[level], row, column)
            near = is_near(points)
            if near.any():
                at = level[near], row[near], column[near]
                layers = self._map.layers(points[near])
                self._mean[at], self._variance[at], self._information[at] = layers
        return [self._grid(level) for level in range(len(self._heights))]

    def _grid(self, level: int) -> Grid:
        mean, known = self._mean[level], self._information[level] >= FieldMap.KNOWN
        low, high = self._settings.range or _automatic_range(
            mean[known], self._prior_mean, self._prior_std
        )
        return Grid(
            origin=self._origin,
            resolution=self.resolution,
            height=float(self._heights[level]),
            mean=mean,
            variance=self._variance[level],
            information=self._information[level],
            field_range=(low, high),
            std_range=(0.0, self._prior_std),
        )


def _centres(
    origin: tuple[float, float], resolution: float, z: float | Floats, rows: Ints, columns: Ints
) -> Floats:
    x, y = origin[0] + (columns + 0.5) * resolution, origin[1] + (rows + 0.5) * resolution
    return np.column_stack([x, y, np.broadcast_to(z, x.shape)])


def _layout(field_map: FieldMap, settings: GridSettings) -> tuple[float, Ints, tuple[int, int]]:
    """The cell size, the (x, y) index of the first cell, and the (rows, columns)."""
    margin = MARGIN * field_map.hyperparameters.length_scale
    low, high = field_map.bounds[:, :2] + [[-margin], [margin]]
    # Cells grow 1, 2, 3, 4, 6, 8, 12, ... times, so that a growing map seldom changes its cells.
    larger = (base * 2**power for power in itertools.count() for base in (2, 3))
    resolution = settings.resolution
    while True:
        first = np.floor(low / resolution).astype(np.int64)
        columns, rows = (int(count) for count in np.ceil(high / resolution) - first)
        if rows * columns <= settings.max_cells:
            return resolution, first, (rows, columns)
        resolution = float(f"{settings.resolution * next(larger):.12g}")


def _overlap(
    earlier: Grid, first: Ints, shape: tuple[int, ...]
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The cells that two layouts share, as indices into the old and into the new."""
    shift = (np.rint(np.divide(earlier.origin, earlier.resolution)).astype(np.int64) - first)[::-1]
    start = np.maximum(shift, 0)
    stop = np.maximum(np.minimum(shift + earlier.mean.shape, shape), start)
    return tuple(map(slice, start - shift, stop - shift)), tuple(map(slice, start, stop))


def _mark(
    stale: Bools, boxes: Floats, origin: tuple[float, float], resolution: float, height: float
) -> None:
    in_slice = boxes[(boxes[:, 0, 2] <= height) & (height <= boxes[:, 1, 2])]
    corners = np.clip(np.rint((in_slice[:, :, :2] - origin) / resolution), 0, stale.shape[::-1])
    for (left, bottom), (right, top) in corners.astype(int):
        stale[bottom:top, left:right] = True


def _automatic_range(values: Floats, prior_mean: float, prior_std: float) -> tuple[float, float]:
    """The whole range, unless a few strong peaks would wash out the rest."""
    if not len(values):
        return prior_mean - 2 * prior_std, prior_mean + 2 * prior_std
    low, high = np.percentile(values[:: 1 + len(values) // _RANGE_SAMPLE], [2, 98])
    reach = 0.5 * (high - low)
    low, high = max(values.min(), low - reach), min(values.max(), high + reach)
    padding = max(0.0, 1e-3 * prior_std - (high - low)) / 2  # a constant field needs a scale too
    return float(low - padding), float(high + padding)
