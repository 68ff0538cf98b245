"""A table's time column, and its unit."""

from __future__ import annotations

import contextlib
import re

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from . import cells
from .columns import Columns
from .headings import SECONDS_PER_UNIT, own_name

_UNIX_TIMES = (3e8, 5e9)  # 1979 to 2128
_SHEET_DAYS = (30_000, 80_000)  # since 1900
_LONGEST_STEP = 5.0  # seconds between rows, past which a finer unit is the likelier reading


class TimeColumn:
    """Column t, with the column of nanoseconds that may follow it.

    A doubtful unit is `if_doubtful`, or else a warning in `tally`, or else an error.
    """

    def __init__(
        self,
        columns: Columns,
        given: str | None,
        tally: Tally | None,
        if_doubtful: str | None = None,
        setting: str = "csv.time_unit",
    ) -> None:
        _pass_over_zero_stamps(columns)
        self.names, self._factors, self._start = ["t"], [1.0], 0.0
        if rate := columns.table.frame_rate:
            self._factors, self._start = [1 / rate], 1 / rate
        elif _has_nanoseconds(columns):
            columns.indices["nanoseconds"] = columns.indices["t"] + 1
            self.names, self._factors = ["t", "nanoseconds"], [1.0, 1e-9]
        else:
            self._factors = [seconds_per_unit(columns, given, tally, if_doubtful, setting)]

    def seconds(self, values: Floats) -> Floats:
        """From values that end in the columns of `names`."""
        return np.asarray(values[:, -len(self.names) :] @ self._factors - self._start)


def may_be_finer(columns: Columns) -> bool:
    """Whether neither the heading nor the numbers of column t show its unit."""
    times = numbers(columns.table.top_cells([columns.indices["t"]]))
    if columns.unit("t") in SECONDS_PER_UNIT or not len(times):
        return False
    unit, step, _ = _likely_unit(times)
    return step >= 1 and float(np.median(times)) * SECONDS_PER_UNIT.get(unit, 0) < _UNIX_TIMES[0]


def _pass_over_zero_stamps(columns: Columns) -> None:
    """A driver that does not stamp its messages leaves only the time of their receipt."""
    header = columns.table.header or [""]
    if "header" in columns.heading("t") and own_name(header[0]) == "t":
        stamps = numbers(columns.table.top_cells([columns.indices["t"]]))
        if len(stamps) > 1 and not stamps.any():
            columns.indices["t"] = 0


def _has_nanoseconds(columns: Columns) -> bool:
    table, after = columns.table, columns.indices["t"] + 1
    if after == table.width or after in columns.indices.values():
        return False
    whole, parts = (numbers(table.top_cells([column])) for column in (after - 1, after))
    is_fraction = not (whole % 1).any() and not (parts % 1).any() and (parts < 1e9).all()
    if table.header:
        return bool(is_fraction and re.search(r"(?i)n(ano)?_?sec(ond)?s?$", table.header[after]))
    # With no heading to say so, it must be what puts the rows of one second in order.
    if not is_fraction or len(whole) != len(parts) or len(np.unique(whole)) == len(whole):
        return False
    return bool(parts.max() > 1e6 and (np.diff(whole - whole[0] + parts * 1e-9) > 0).all())


def seconds_per_unit(
    columns: Columns,
    given: str | None,
    tally: Tally | None,
    if_doubtful: str | None = None,
    setting: str = "csv.time_unit",
) -> float:
    """Column t is set to be read as dates if it holds them."""
    table, column = columns.table, columns.indices["t"]
    top = table.top_cells([column])
    if any(cells.is_date(cell) or cells.is_local_date(cell) for cell in top[:20]):
        table.date_column = column
        return 1.0
    unit = given or columns.unit("t")
    if unit in SECONDS_PER_UNIT:
        return SECONDS_PER_UNIT[unit]
    unit, step, is_sure = _likely_unit(numbers(top))
    if unit == "days":
        doubt = f"{table.path}, column {column + 1}: the times look like a spreadsheet's days"
        advice = f"Save them as ISO dates or seconds, or set {setting}."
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
            raise MappingError(f"{doubt}. Set {setting}, or head the column as in t [{unit}].")
        tally.warn(f"{doubt}; taking it as {unit}. Set {setting} if that is wrong.")
    return SECONDS_PER_UNIT[unit]


def looks_like_times(top: list[str]) -> bool:
    """Whether a column's first cells are dates, or numbers that rise in nearly even steps."""
    if any(map(cells.is_date, top[:20])):
        return True
    steps = np.diff(numbers(top))
    if len(steps) < 10 or not np.all(steps >= 0):
        return False
    low, high = np.quantile(steps, [0.25, 0.75])
    return bool(0 < high < 2 * low)


def numbers(top: list[str]) -> Floats:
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
