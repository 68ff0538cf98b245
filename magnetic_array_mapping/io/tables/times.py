"""The unit of a table's time column."""

from __future__ import annotations

import contextlib

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from . import cells
from .columns import SECONDS_PER_UNIT, Columns

_UNIX_TIMES = (3e8, 5e9)  # 1979 to 2128
_SHEET_DAYS = (30_000, 80_000)  # since 1900
_LONGEST_STEP = 5.0  # seconds between rows, past which a finer unit is the likelier reading


def seconds_per_unit(
    columns: Columns, given: str | None, tally: Tally | None, if_doubtful: str | None = None
) -> float:
    """The factor to seconds of column t, which is set to be read as dates if it holds them.

    A doubtful unit is `if_doubtful`, or else a warning in `tally`, or else an error.
    """
    table, column = columns.table, columns.indices["t"]
    top = table.top_cells([column])
    if any(cells.is_date(cell) or cells.is_local_date(cell) for cell in top[:20]):
        table.date_column = column
        return 1.0
    unit = given or columns.unit("t")
    if unit in SECONDS_PER_UNIT:
        return SECONDS_PER_UNIT[unit]
    unit, step, is_sure = _likely_unit(_numbers(top))
    if unit == "days":
        doubt = f"{table.path}, column {column + 1}: the times look like a spreadsheet's days"
        advice = "Save them as ISO dates or seconds, or set csv.time_unit."
        if tally is None:
            raise MappingError(f"{doubt}. {advice}")
        tally.warn(f"{doubt}, and are taken so. {advice}")
        return 86_400.0
    if if_doubtful and not is_sure:
        return SECONDS_PER_UNIT[if_doubtful]
    if not is_sure:
        doubt = (
            f"{table.path}, column {column + 1}: the times are {step:g} apart, in no stated unit"
        )
        if tally is None:
            raise MappingError(f"{doubt}. Set csv.time_unit, or head the column as in t [{unit}].")
        tally.warn(f"{doubt}; taking it as {unit}. Set csv.time_unit if that is wrong.")
    return SECONDS_PER_UNIT[unit]


def looks_like_times(top: list[str]) -> bool:
    """Whether a column's first cells are dates, or numbers that rise in nearly even steps."""
    if any(map(cells.is_date, top[:20])):
        return True
    steps = np.diff(_numbers(top))
    if len(steps) < 10 or not np.all(steps >= 0):
        return False
    low, high = np.quantile(steps, [0.25, 0.75])
    return bool(0 < high < 2 * low)


def _numbers(top: list[str]) -> Floats:
    decimal = "," if cells.shown_marks(top) == {","} else "."
    times = []
    for cell in top:
        with contextlib.suppress(cells.CellError):  # reported with its line when it is read
            times.append(cells.number(cell, decimal, is_given=True))
    return np.array([time for time in times if abs(time) < 1e30])


def _likely_unit(times: Floats) -> tuple[str, float, bool]:
    """The unit, the typical step in it, and whether no other unit is plausible."""
    steps = np.diff(np.unique(times))
    step = float(np.median(steps)) if len(steps) else 0.0
    size = float(np.median(times)) if len(times) else 0.0
    for unit, factor in SECONDS_PER_UNIT.items():
        if _UNIX_TIMES[0] < size * factor < _UNIX_TIMES[1] and step * factor < 300:
            return unit, step, True
    if _SHEET_DAYS[0] < size < _SHEET_DAYS[1] and 0 < step < 1e-4:
        return "days", step, False
    if step < _LONGEST_STEP:
        return "s", step, True
    if step >= 1e6:
        return "ns", step, True
    if step >= 1e3:
        return "us", step, False
    return ("s" if np.any(times % 1) else "ms"), step, False
