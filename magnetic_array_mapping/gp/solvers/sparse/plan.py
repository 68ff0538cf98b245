"""Cuts space into the boxes that are cheapest to solve, each with a halo of cells around it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....arrays import Floats, Ints
from ....common.resources import usable_memory
from ....errors import MappingError
from .cell import SIDE, Cell
from .data_window import DataWindow
from .weight_window import WeightWindow, bump_geometry

Window = DataWindow | WeightWindow

_SPLIT_GAIN = 0.85  # a cut costs some fidelity, so it must save this much
_WINDOW_BYTES = 250e6  # larger windows are cut even at a loss of speed
_LONGEST = 24  # cells across a box, so that one query costs no more on a larger map
_NARROWEST = 3  # cells across a box that is no longer cut, as its halo would be most of the work
_CONDENSED = 0.4  # of a cell's readings, about this many are in its skeleton
# Costs are in floating-point operations; these stand for exponentials and interpreter time.
_KERNEL_ENTRY_COST = 300.0
_CELL_COST = 6e6
_WINDOW_COST = 3e7
_CHEAP = 4 * _WINDOW_COST  # two windows' overhead would eat what cutting such a box saves
_PASS_COST = 150.0  # for each entry of a band's front, to move it through memory
_KEPT_PAIRS = 0.7  # of the products of y and z functions, the share that is strong enough to keep
_X_RELUCTANCE = 0.5  # a weight window costs the same for each strip along x, so x is cut last


@dataclass(frozen=True)
class Job:
    box: Floats
    """(2, 3) cell keys from box[0] to below box[1]; may be infinite."""
    cells: Sequence[Cell]
    """Those in the box and its halo."""
    bounds: Floats
    """(2, 3) the lowest and highest corner of their readings."""
    kind: type[Window]
    cost: float
    nbytes: float

    def check_memory(self) -> None:
        if self.nbytes > _WINDOW_BYTES and self.nbytes > usable_memory():
            raise MappingError(
                f"One part of the map needs {self.nbytes / 1e9:.0f} GB, because the array or the "
                "readings fill many length scales. Check that array.offsets are in metres, or "
                "raise kernel.length_scale or keyframe.distance."
            )

    def solve(self) -> Window:
        return self.kind(self.cells)


class Planner:
    def __init__(self, cells: Sequence[Cell], halo: int) -> None:
        self._cells: Any = np.array(cells, dtype=object)
        self._halo = halo
        self._keys = np.array([cell.key for cell in cells])
        self._low, self._high = np.array([c.low for c in cells]), np.array([c.high for c in cells])
        self._counts = np.array([cell.reading_count for cell in cells], dtype=float)
        self._tolerances = np.array([cell.tolerance for cell in cells])

    def jobs(self, box: Floats) -> list[Job]:
        """Boxes that tile `box`. Those with no cell in reach are left out."""
        return self._best(box, np.arange(len(self._cells)))

    def whole(self) -> Job:
        """All the cells as one window."""
        return self._job(EVERYWHERE, np.arange(len(self._cells)))

    def _best(self, box: Floats, members: Ints) -> list[Job]:
        keys = self._keys[members]
        near = ((keys >= box[0] - self._halo) & (keys < box[1] + self._halo)).all(axis=1)
        members, keys = members[near], keys[near]
        if not len(members):
            return []
        whole = self._job(box, members)
        low = np.maximum(keys.min(axis=0), box[0])
        high = np.minimum(keys.max(axis=0) + 1, box[1])
        spans = high - low
        along_x = _X_RELUCTANCE if whole.kind is WeightWindow else 1.0
        axis = int(np.argmax(spans * (along_x, 1.0, 1.0)))
        if is_too_long := spans.max() > _LONGEST:
            axis = axis if spans[axis] > _LONGEST else int(np.argmax(spans))
        elif spans[axis] <= max(_NARROWEST, 2 * self._halo) and whole.nbytes <= _WINDOW_BYTES:
            return [whole]
        if spans[axis] <= _NARROWEST or whole.cost < _CHEAP:
            return [whole]
        below, above = box.copy(), box.copy()
        below[1, axis] = above[0, axis] = (low[axis] + high[axis]) // 2
        parts = self._best(below, members) + self._best(above, members)
        is_too_large = whole.nbytes > _WINDOW_BYTES and all(p.nbytes < whole.nbytes for p in parts)
        is_cheaper = sum(part.cost for part in parts) < _SPLIT_GAIN * whole.cost
        return parts if is_too_long or is_too_large or is_cheaper else [whole]

    def _job(self, box: Floats, members: Ints) -> Job:
        bounds = np.array([self._low[members].min(axis=0), self._high[members].max(axis=0)])
        in_data, in_weights = self._data_cost(members), self._weight_cost(members, bounds)
        kind: type[Window] = DataWindow if in_data[0] <= in_weights[0] else WeightWindow
        cost, nbytes = min(in_data, in_weights)
        return Job(box, self._cells[members], bounds, kind, cost + _WINDOW_COST, nbytes)

    def _data_cost(self, members: Ints) -> tuple[float, float]:
        """Estimated operations, and the bytes if the skeletons are twice as large as expected."""
        counts = self._counts[members]
        readings = counts.sum()
        kept, skeletons = _CONDENSED * readings, counts**2 @ (counts + _KERNEL_ENTRY_COST)
        solving = kept**3 / 3 + _KERNEL_ENTRY_COST * kept * readings
        return float(solving + skeletons), float(8 * (2 * kept) ** 2)

    def _weight_cost(self, members: Ints, bounds: Floats) -> tuple[float, float]:
        """Estimated operations and bytes."""
        low, high = self._low[members], self._high[members]
        tolerance = float(self._tolerances[members].min())
        spacing, reach = bump_geometry(tolerance)
        width = _cross_count(bounds[1] - bounds[0], tolerance)
        cell_extent = np.maximum((high - low).max(axis=0), (SIDE, 0.0, 0.0))
        along, own = _axis_count(cell_extent[0], tolerance), _cross_count(cell_extent, tolerance)
        strips = float(np.ptp(self._keys[members, 0])) + 1
        front, done = width * (cell_extent[0] + 2 * reach) / spacing, width * SIDE / spacing
        elimination = strips * front**2 * (done + 4 * along + _PASS_COST) + front**3
        assembly = len(members) * (_CELL_COST + 2 * along**2 * own * width * (width + own))
        summaries = float(self._counts[members].sum()) * (along * own) ** 2 / 2
        return elimination + assembly + summaries, 8 * front * (strips * done + 4 * front)


EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])


def _axis_count(extent: float, tolerance: float) -> float:
    """About how many eigenfunctions an interval needs."""
    exponent = -math.log(tolerance)
    thin = exponent / (2 * math.log(math.e + 8 / max(extent, 1e-12)))
    return max(1.0, extent * math.sqrt(2 * exponent) / math.pi + thin)


def _cross_count(extent: Floats, tolerance: float) -> float:
    y, z = _axis_count(extent[1], tolerance), _axis_count(extent[2], tolerance)
    return max(y, z, _KEPT_PAIRS * y * z)
