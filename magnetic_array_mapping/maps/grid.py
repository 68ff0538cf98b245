"""A horizontal slice of a map on a regular grid, for topics, pictures and exports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Bools, Floats, Ints
from ..gp.solvers.sparse.blend import Blended
from ..settings import GridSettings
from .colour_scale import SAMPLED_SENSORS, automatic_range, on_floor
from .field_map import FieldMap
from .grid_layout import Layout
from .lattice import interpolated

UNKNOWN, LOWEST, HIGHEST = -1, 1, 98  # RViz draws 0, 99 and 100 outside its heat scale
MARGIN = 3.0  # length scales around the readings
_CHUNK = 2**18  # cells predicted at once
_LATTICE = 0.25  # length scales between the cells that are predicted, where the rest may follow
_DEAR = 5e10  # operations, which take a few seconds; a grid that needs more is interpolated
COMPONENTS = ("bx", "by", "bz")


@dataclass(frozen=True)
class Components:
    """A vector map's field along the map's axes."""

    mean: Floats
    """(rows, columns, 3)"""
    variance: Floats
    far_away: Floats
    """(3,) the mean far from all readings."""


@dataclass(frozen=True)
class Grid:
    """Values at cell centres. Rows run along +y and columns along +x, as in an OccupancyGrid."""

    origin: tuple[float, float]
    """The lower-left corner of cell [0, 0]: a whole multiple of the resolution."""
    resolution: float
    height: float
    mean: Floats
    """Of the magnitude, whichever the layer is. So is the variance."""
    variance: Floats
    information: Floats
    """The share of the prior variance that the data remove."""
    field_range: tuple[float, float]
    """The layer (uT) at the two ends of the colour scale."""
    std_range: tuple[float, float]
    """From zero to the standard deviation far from all readings (uT)."""
    components: Components | None = None
    layer: str = "magnitude"
    """What is shown: the setting grid.layer, if the map has vectors."""

    def shown(self) -> tuple[Floats, Floats]:
        """The layer's mean and standard deviation."""
        if self.components is None or self.layer not in COMPONENTS:
            return self.mean, np.sqrt(self.variance)
        axis = COMPONENTS.index(self.layer)
        return self.components.mean[..., axis], np.sqrt(self.components.variance[..., axis])

    def component_columns(self, cells: Bools) -> dict[str, Floats]:
        """bx, by and bz of the cells in the mask; nothing if the map has no vectors."""
        if self.components is None:
            return {}
        return dict(zip(COMPONENTS, self.components.mean[cells].T, strict=True))

    @property
    def layout(self) -> Layout:
        return Layout.at(self.origin, self.resolution, self.mean.shape)

    @cached_property
    def known(self) -> Bools:
        return self.information >= FieldMap.KNOWN

    def known_points(self) -> Floats:
        """(n, 3) centres of the known cells, in the order of `mean[known]`."""
        return self.points(self.known)

    def points(self, cells: Bools) -> Floats:
        """(n, 3) centres of the cells that are true in the mask `cells`."""
        rows, columns = np.nonzero(cells)
        return self.layout.centres(rows, columns, self.height)


def occupancy(values: Floats, known: Bools, low: float, high: float) -> NDArray[np.int8]:
    """Cells of an OccupancyGrid: `low` is 1, `high` is 98, and unknown is -1."""
    cells = np.full(values.shape, UNKNOWN, dtype=np.int8)
    shares = np.clip((values[known] - low) / (high - low), 0.0, 1.0)
    cells[known] = np.rint(LOWEST + (HIGHEST - LOWEST) * shares)
    return cells


class GridSampler:
    """Samples successive versions of a map, predicting only the cells that changed."""

    def __init__(self, settings: GridSettings, last: tuple[FieldMap, Grid] | None = None) -> None:
        """`last` is a map with its grid, sampled elsewhere with the same settings."""
        self._settings, self._last = settings, last

    def sample(self, field_map: FieldMap, is_passing: bool = False) -> Grid:
        """A map that `is_passing`, as any that extends the last one is, may be interpolated."""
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
            and earlier.resolution == slices.layout.resolution
            and abs(earlier.height - height) <= wobble
            and (boxes := field_map.changed_boxes(earlier_map)) is not None
        ):
            slices.reuse(earlier, boxes)
            is_passing = True
        self._last = field_map, slices.predict(field_map.is_near, is_passing)[0]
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
        length = field_map.hyperparameters.length_scale
        low, high = field_map.bounds[:, :2] + MARGIN * length * np.array([[-1.0], [1.0]])
        self.layout = Layout.covering(low, high, settings)
        self._ask: Callable[[ArrayLike], Sequence[Floats]]
        self._ask = field_map.vector_layers if field_map.has_vectors else field_map.layers
        # To the side, because a vector map's prior variance depends on the height.
        far_away = [np.r_[high + 100 * length, field_map.typical_height]]
        self._priors = [layer[0] for layer in self._ask(far_away)]
        self._stale = np.ones((len(heights), *self.layout.shape), dtype=bool)
        self._layers = [np.full(self._stale.shape + np.shape(v), v) for v in self._priors]

    def reuse(self, earlier: Grid, changed_boxes: Floats) -> None:
        """Take the first slice's height from `earlier`, and its cells outside the boxes."""
        self._heights[0] = earlier.height
        # Cells that are new and outside the boxes keep the prior: they lie beyond the old margin.
        self._stale[0] = self.layout.inside(changed_boxes, earlier.height)
        kept = [earlier.mean, earlier.variance, earlier.information]
        if earlier.components is not None:
            kept += [earlier.components.mean, earlier.components.variance]
        old, new = self.layout.overlap(earlier.layout)
        for layer, values, prior in zip(self._layers, kept, self._priors, strict=True):
            layer[0][new] = values[old]
            layer[self._stale] = prior

    def predict(self, is_near: Callable[[Floats], Bools], interpolate: bool = False) -> list[Grid]:
        stride = int(_LATTICE * self._map.solution.model.resolution / self.layout.resolution)
        cells = np.flatnonzero(self._stale)
        posterior = self._map.solution.posterior
        interpolate |= isinstance(posterior, Blended) and posterior.work_for(len(cells)) > _DEAR
        for start in range(0, len(cells), _CHUNK):
            level, row, column = np.unravel_index(cells[start : start + _CHUNK], self._stale.shape)
            points = self.layout.centres(row, column, self._heights[level])
            if (near := is_near(points)).any():
                at = level[near], row[near], column[near]
                answers = self._answers(points[near], at, stride if interpolate else 1)
                for layer, values in zip(self._layers, answers, strict=True):
                    layer[at] = values
        sensors = self._map.sensor_positions(SAMPLED_SENSORS)
        return [self._grid(level, sensors) for level in range(len(self._heights))]

    def _answers(self, points: Floats, at: tuple[Ints, Ints, Ints], stride: int) -> list[Floats]:
        """At the cells of rising levels, from every `stride`-th."""
        if stride < 2:
            return list(self._ask(points))
        level, row, column = at
        by_level = [
            interpolated(
                self._ask, self.layout, row[level == k], column[level == k], height, stride
            )
            for k, height in enumerate(self._heights.tolist())
            if (level == k).any()
        ]
        return [np.concatenate(parts) for parts in zip(*by_level, strict=True)]

    def _grid(self, level: int, sensors: Floats) -> Grid:
        mean, variance, information, *vectors = (layer[level] for layer in self._layers)
        components = Components(vectors[0], vectors[1], self._priors[3]) if vectors else None
        layer = self._settings.layer if components else "magnitude"
        values, (prior_mean, prior_variance) = mean, self._priors[:2]
        if layer in COMPONENTS:
            axis = COMPONENTS.index(layer)
            values, prior_mean, prior_variance = (
                array[..., axis] for array in (vectors[0], *self._priors[3:])
            )
        height, prior_std = float(self._heights[level]), float(prior_variance) ** 0.5
        known = information >= FieldMap.KNOWN
        surveyed = known & self.layout.holding(on_floor(sensors, height))
        low, high = self._settings.range or automatic_range(
            values[surveyed], values[known], float(prior_mean), prior_std
        )
        return Grid(
            origin=self.layout.origin,
            resolution=self.layout.resolution,
            height=height,
            mean=mean,
            variance=variance,
            information=information,
            field_range=(low, high),
            std_range=(0.0, prior_std),
            components=components,
            layer=layer,
        )
