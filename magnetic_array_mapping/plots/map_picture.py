"""What map.png shows, taken from the map. Nothing here needs matplotlib."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..common.tally import logger
from ..maps.field_map import FieldMap
from ..maps.floors import slice_heights
from ..maps.grid import MARGIN, Grid, sample_slices
from ..settings import GridSettings
from ..survey.keyframes import Trajectory
from .plan import Plan

_CELL_SIZES = (0.25, 0.6)  # length scales; the field is smooth, so interpolation does the rest
_ENOUGH_CELLS, _MAX_CELLS = 8_000, 120_000


@dataclass(frozen=True)
class MapPicture:
    title: str
    plan: Plan
    grids: list[Grid]
    """One for each floor."""
    length_scale: float
    path: Trajectory
    measured_path: Trajectory
    loops: Ints | None
    """(k, 2) rows of the paths that are one place. None unless drift was corrected."""

    @classmethod
    def of(cls, field_map: FieldMap, settings: GridSettings, name: str) -> MapPicture:
        """`name` is the file's."""
        length_scale = field_map.hyperparameters.length_scale
        margin = MARGIN * length_scale
        plan = Plan(field_map.bounds[0, :2] - margin, field_map.bounds[1, :2] + margin)
        grids = _sample(field_map, settings, slice_heights(field_map, settings), plan)
        if grids[0].layer != settings.layer:
            logger.warning(f"The map has no vectors, so {name} shows no {settings.layer}.")
        path_name = "corrected path" if field_map.refined else "path"
        title = f"Magnetic map, {field_map.model} model (line: {path_name}, grey: unknown)"
        found = field_map.loops
        loops = None if found is None or found.summary["kept_measured"] else found.pairs
        return cls(title, plan, grids, length_scale, field_map.path, field_map.measured_path, loops)


def _sample(
    field_map: FieldMap, settings: GridSettings, heights: list[float], plan: Plan
) -> list[Grid]:
    """As few cells as the picture needs, since their variance takes most of its time."""
    length_scale = field_map.hyperparameters.length_scale
    size = np.sqrt(np.prod(plan.high - plan.low) / _ENOUGH_CELLS)
    size = np.clip(size, *np.multiply(_CELL_SIZES, field_map.solution.model.resolution))
    size = max(float(size), 1.5 * float(plan.metres_per_pixel.min()), settings.resolution)
    settings = replace(settings, resolution=size, max_cells=min(settings.max_cells, _MAX_CELLS))

    # The path gives a closer outline than the map's own test, which has to be quick to set up.
    path = cKDTree(field_map.path.positions, balanced_tree=False)
    offsets = field_map.keyframes.offsets
    reach = MARGIN * length_scale + np.einsum("nmk,nmk->nm", offsets, offsets).max() ** 0.5

    def is_near(points: Floats) -> Bools:
        return np.isfinite(path.query(points, distance_upper_bound=reach)[0])

    return sample_slices(field_map.at_a_glance(), settings, heights, is_near)
