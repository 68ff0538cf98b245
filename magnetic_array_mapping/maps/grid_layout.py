"""Where a grid's cells lie."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..settings import GridSettings


@dataclass(frozen=True)
class Layout:
    resolution: float
    first: Ints
    """The (x, y) index of cell [0, 0], counted from the frame's origin."""
    shape: tuple[int, ...]
    """(rows, columns)"""

    @classmethod
    def covering(cls, low: Floats, high: Floats, settings: GridSettings) -> Layout:
        # Cells grow 1, 2, 3, 4, 6, 8, 12, ... times, so that a growing map seldom changes them.
        larger = (base * 2**power for power in itertools.count() for base in (2, 3))
        resolution = settings.resolution
        while True:
            first = np.floor(low / resolution).astype(np.int64)
            columns, rows = (int(count) for count in np.ceil(high / resolution) - first)
            if rows * columns <= settings.max_cells:
                return cls(resolution, first, (rows, columns))
            resolution = float(f"{settings.resolution * next(larger):.12g}")

    @classmethod
    def at(cls, origin: tuple[float, float], resolution: float, shape: tuple[int, ...]) -> Layout:
        return cls(resolution, np.rint(np.divide(origin, resolution)).astype(np.int64), shape)

    @property
    def origin(self) -> tuple[float, float]:
        left, bottom = self.first * self.resolution
        return float(left), float(bottom)

    def centres(self, rows: Ints, columns: Ints, z: float | Floats) -> Floats:
        left, bottom = self.origin
        x, y = left + (columns + 0.5) * self.resolution, bottom + (rows + 0.5) * self.resolution
        return np.column_stack([x, y, np.broadcast_to(z, x.shape)])

    def holding(self, points: Floats) -> Bools:
        """The mask of the cells that hold one of the points, seen from above."""
        cells = np.floor(points[:, :2] / self.resolution).astype(np.int64) - self.first
        columns, rows = cells.clip(0, np.subtract(self.shape[::-1], 1)).T
        mask = np.zeros(self.shape, dtype=bool)
        mask[rows, columns] = True
        return mask

    def inside(self, boxes: Floats, height: float) -> Bools:
        """The mask of the cells at this height that lie in one of the (k, 2, 3) boxes."""
        in_slice = boxes[(boxes[:, 0, 2] <= height) & (height <= boxes[:, 1, 2])]
        corners = np.rint((in_slice[:, :, :2] - self.origin) / self.resolution)
        mask = np.zeros(self.shape, dtype=bool)
        for (left, bottom), (right, top) in corners.clip(0, self.shape[::-1]).astype(int):
            mask[bottom:top, left:right] = True
        return mask

    def overlap(self, earlier: Layout) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """The cells that two layouts share, as indices into the earlier and into this one."""
        shift = (earlier.first - self.first)[::-1]
        start = np.maximum(shift, 0)
        stop = np.maximum(np.minimum(shift + earlier.shape, self.shape), start)
        return tuple(map(slice, start - shift, stop - shift)), tuple(map(slice, start, stop))
