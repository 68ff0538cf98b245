"""Which cells each tile's window holds. Windows are made when first asked for, and kept."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...evidence import Evidence
from .cell import Cell, summarise
from .effort import LIVE_HALO
from .space import BLEND, TILE, Key, Space
from .window import Window

# Up to here, one window over all cells costs no more than overlapping ones, and it has no halo.
_WHOLE_NUMBERS = 4000

Columns = Mapping[tuple[int, int], Mapping[int, Cell]]
Windows = dict[Key, dict[int, Window | None]]


class Tiling:
    def __init__(
        self, space: Space, columns: Columns, windows: Windows, at_once: Evidence | None
    ) -> None:
        """`at_once` is all evidence, if it came at once."""
        self.space, self._columns, self._windows = space, columns, windows
        self.at_once = at_once
        self._halo = LIVE_HALO if self.is_live else space.effort.halo

    @property
    def is_live(self) -> bool:
        return self.at_once is None

    @classmethod
    def of(cls, space: Space, cells: Sequence[Cell], evidence: Evidence) -> Tiling:
        return cls(space, _with_cells({}, cells), {}, evidence)

    def extended(self, cells: Sequence[Cell]) -> Tiling:
        """A window that has the new cells only in its outer rings hardly changes, and stays."""
        touched = {
            ((cell.key[0] + i) // TILE, (cell.key[1] + j) // TILE)
            for cell in cells
            for i, j in itertools.product((-1, 1), repeat=2)
        }
        kept: Windows = {
            tile: {band: window for band, window in dict(by_band).items() if window}
            for tile, by_band in dict(self._windows).items()
            if tile[:2] not in touched
        }
        return Tiling(self.space, _with_cells(self._columns, cells), kept, None)

    @cached_property
    def cells(self) -> list[Cell]:
        return [cell for column in self._columns.values() for cell in column.values()]

    @cached_property
    def bands(self) -> frozenset[int]:
        return frozenset(band for column in self._columns.values() for band in column)

    def column(self, x: int, y: int) -> Iterable[Cell]:
        return self._columns.get((x, y), {}).values()

    def window(self, tile: Key, band: int) -> Window | None:
        """For the tile's boxes in this band. None if no reading is near."""
        by_band = self._windows.setdefault(tile, {})
        if band not in by_band:
            cells, rings = self._around(tile, band)
            same = (window for window in list(by_band.values()) if window and window.cells == cells)
            window = None
            if cells:
                window = self._whole or next(same, None) or Window(cells, rings, self._halo)
            by_band[band] = window
        return by_band[band]

    @cached_property
    def _whole(self) -> Window | None:
        if self.is_live or not self.space.effort.may_be_whole:
            return None
        summarise(self.cells)
        if sum(len(cell.summary().values) for cell in self.cells) > _WHOLE_NUMBERS:
            return None
        return Window.over_all(self.cells)

    def _around(self, tile: Key, band: int) -> tuple[list[Cell], list[int]]:
        """The cells, and the ring of each. Another floor's have nothing to say about this one."""
        space, first = self.space, TILE * np.array(tile)
        bottom = space.origin[2] + (first[2] - TILE / 2) * space.side
        rises = {}
        for other in self.bands:
            low, high = (np.array(space.band(other)) - bottom) / space.side
            rises[other] = int(np.ceil(max(low - TILE, -high) + BLEND))
        cells, rings, reach = [], [], len(self._halo.least_ranks) - 1
        for i, j in itertools.product(range(-reach, TILE + reach), repeat=2):
            for cell in self.column(first[0] + i, first[1] + j):
                ring = max(0, -i, -j, i - TILE + 1, j - TILE + 1, rises[cell.key[2]])
                if ring <= reach and space.reach(band, cell.key[2]):
                    cells.append(cell)
                    rings.append(ring)
        return cells, rings


def _with_cells(columns: Columns, cells: Sequence[Cell]) -> Columns:
    columns = dict(columns)
    for cell in cells:
        x, y, band = cell.key
        column = columns[x, y] = dict(columns.get((x, y), {}))
        column[band] = column[band].joined(cell) if band in column else cell
    return columns
