"""Points to query, from a table of x, y and perhaps z."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import MappingError
from ...limits import MAX_COORDINATE, MAX_GRID_CELLS
from ...settings import Settings
from .columns import open_columns
from .headings import POSITION, POSITION_NAMES
from .naming import Request


def read_points(path: Path, settings: Settings | None = None, height: float = 0.0) -> Floats:
    """(n, 3), one for each row: none is ever dropped. `height` is z where the file has none."""
    settings = settings or Settings()
    with open_columns(path, settings.csv, Request.of(settings, POSITION_NAMES)) as columns:
        table = columns.table
        if table.header is None and not columns.indices and table.width in (2, 3):
            columns.assume(list(POSITION[: table.width]))
        columns.require(POSITION[:2], "the points")
        names = [name for name in POSITION if name in columns.indices]
        metres = [columns.metres_per_unit(name) for name in names]
        parts, count = [np.empty((0, 3))], 0
        for chunk in columns.chunks(names, tally=None):
            points = np.full((len(chunk.lines), 3), height, dtype=float)
            points[:, : len(names)] = chunk.values * metres
            for row, axis in np.argwhere(~(np.abs(points) <= MAX_COORDINATE))[:1]:
                raise MappingError(
                    f"{path}, line {chunk.lines[row]}: {POSITION[axis]} is not a number, or is "
                    f"past the limit of {MAX_COORDINATE:g} m. Correct or remove the line."
                )
            count += len(points)
            if count > MAX_GRID_CELLS:
                raise MappingError(
                    f"{path} has more than the limit of {MAX_GRID_CELLS:,} points. Split it."
                )
            parts.append(points)
    return np.concatenate(parts)
