"""How many cells around its box a window must read, to agree with the exact solver."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from .cell import SIDE, Cell

# Cells, at which the mean stays within 1% of signal_std of the exact solver's.
_FILLED, _WITH_GAPS, _PRECISE_WITH_GAPS = 2, 3, 4
_PRECISE = 1e3  # a cell's signal-to-noise ratio, above which its readings reach a cell further
_WIDEST_GAP = 0.35  # length scales from a reading, within which the field counts as measured
_FILLED_SHARE = 0.95  # of the probes; a few dropped frames leave the floor filled
_SAMPLED_CELLS = 64  # keeps the test's cost the same on any size of map
_PROBES = np.array(list(itertools.product(np.linspace(-0.6, 0.6, 5), repeat=2)))  # in a cell


def halo_for(cells: Sequence[Cell]) -> int:
    """Readings without gaps screen off what lies behind them. Precise ones with gaps reach far.

    A sketch is only asked at the readings, where less will do.
    """
    if has_no_gaps(cells):
        halo = _FILLED - cells[0].space.is_sketch
    elif cells[0].space.is_sketch:
        halo = _WITH_GAPS - 1
    else:
        is_precise = np.median([cell.signal_to_noise for cell in cells]) >= _PRECISE
        halo = _PRECISE_WITH_GAPS if is_precise else _WITH_GAPS
    return halo + _overhang(cells)


def _overhang(cells: Sequence[Cell]) -> int:
    """Whole cells by which a wide array's sensors reach out of their frame's cell. The halos
    above allow for a small board, which reaches three quarters of a cell."""
    keys = np.array([cell.key for cell in cells])
    corners = np.array([[cell.low for cell in cells], [cell.high for cell in cells]]) / SIDE
    return int(max(0, np.abs(corners - keys).max() - 0.25))


def has_no_gaps(cells: Sequence[Cell]) -> bool:
    """Seen from above, in the cells that are not at the survey's edge."""
    keys = {cell.key for cell in cells}
    inner = [
        cell
        for cell in cells
        for x, y, z in [cell.key]
        if {(x - 1, y, z), (x + 1, y, z), (x, y - 1, z), (x, y + 1, z)} <= keys
    ]
    gaps = [
        cdist(SIDE * np.array(cell.key[:2]) + _PROBES, cell.points()[:, :2]).min(axis=1)
        for cell in inner[:: 1 + len(inner) // _SAMPLED_CELLS]
    ]
    return bool(gaps) and bool(np.quantile(gaps, _FILLED_SHARE) < _WIDEST_GAP)
