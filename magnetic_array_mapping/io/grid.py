"""A horizontal slice of a map on a regular grid, for topics, pictures and exports."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from ..settings import GridSettings

if TYPE_CHECKING:
    from ..field_map import FieldMap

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
    known: Bools
    field_range: tuple[float, float]
    """The field (uT) at the two ends of the colour scale."""
    std_range: tuple[float, float]
    """From zero to the standard deviation far from all readings (uT)."""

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
        resolution, first, shape = _layout(field_map, self._settings)
        origin = (float(first[0] * resolution), float(first[1] * resolution))
        height = self._settings.height
        height = float(field_map.typical_height if height is None else height)
        far_away = field_map.bounds[1:] + 100 * field_map.hyperparameters.length_scale
        prior_mean, prior_variance = (float(value[0]) for value in field_map.predict(far_away))
        mean, variance = np.full(shape, prior_mean), np.full(shape, prior_variance)
        known, stale = np.zeros(shape, dtype=bool), np.ones(shape, dtype=bool)

        # The typical height wobbles as a map grows; following it would mean sampling everything.
        wobble = 0.05 * field_map.hyperparameters.length_scale
        if earlier and earlier.resolution == resolution and abs(earlier.height - height) <= wobble:
            boxes = field_map.changed_boxes(earlier_map)
            if boxes is not None:
                height = earlier.height
                old, new = _overlap(earlier, first, shape)
                mean[new], variance[new] = earlier.mean[old], earlier.variance[old]
                known[new], stale[new] = earlier.known[old], False
                _mark(stale, boxes, origin, resolution, height)

        cells = np.flatnonzero(stale)
        for start in range(0, len(cells), _CHUNK):
            rows, columns = np.divmod(cells[start : start + _CHUNK], shape[1])
            mean[rows, columns], variance[rows, columns] = prior_mean, prior_variance
            known[rows, columns] = False
            points = _centres(origin, resolution, height, rows, columns)
            near = field_map.is_near(points)
            if near.any():
                at = rows[near], columns[near]
                mean[at], variance[at] = field_map.predict(points[near])
                known[at] = field_map.information(variance[at]) >= field_map.KNOWN

        prior_std = prior_variance**0.5
        low, high = self._settings.range or _automatic_range(mean[known], prior_mean, prior_std)
        grid = Grid(origin, resolution, height, mean, variance, known, (low, high), (0, prior_std))
        self._last = field_map, grid
        return grid


def _centres(
    origin: tuple[float, float], resolution: float, height: float, rows: Ints, columns: Ints
) -> Floats:
    x, y = origin[0] + (columns + 0.5) * resolution, origin[1] + (rows + 0.5) * resolution
    return np.column_stack([x, y, np.full(len(x), height)])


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
    earlier: Grid, first: Ints, shape: tuple[int, int]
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
    corners = np.clip((in_slice[:, :, :2] - origin) / resolution, 0, stale.shape[::-1])
    for (left, bottom), (right, top) in corners:
        stale[int(bottom) : int(top) + 1, int(left) : int(right) + 1] = True


def _automatic_range(values: Floats, prior_mean: float, prior_std: float) -> tuple[float, float]:
    """The whole range, unless a few strong peaks would wash out the rest."""
    if not len(values):
        return prior_mean - 2 * prior_std, prior_mean + 2 * prior_std
    low, high = np.percentile(values[:: 1 + len(values) // _RANGE_SAMPLE], [2, 98])
    reach = 0.5 * (high - low)
    low, high = max(values.min(), low - reach), min(values.max(), high + reach)
    padding = max(0.0, 1e-3 * prior_std - (high - low)) / 2  # a constant field needs a scale too
    return float(low - padding), float(high + padding)
