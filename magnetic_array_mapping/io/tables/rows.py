"""Lines to numbers: by NumPy where they are clean, and cell by cell where they are not."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...common.tally import Tally
from ...errors import MappingError
from . import cells
from .layout import Layout, is_blank, is_comment

_REMEMBERED_LINES = 50
_UNFINISHED_NUMBER = re.compile(r'"?[-+]?[\d.,]*[-+.,eE]|na?', re.IGNORECASE)


@dataclass(frozen=True)
class Chunk:
    lines: Ints
    """(n,) each row's line in the file, from 1."""
    values: Floats
    """(n, columns); NaN where a cell is empty."""


class RowReader:
    """Reads the given columns. Without a tally, a row that would be dropped is an error."""

    def __init__(
        self,
        path: Path,
        layout: Layout,
        columns: Sequence[int],
        style: cells.Style,
        tally: Tally | None,
    ) -> None:
        self._path, self._layout, self._columns = path, layout, columns
        self._style, self._tally = style, tally
        # Unread columns at the end may be left out, unless blanks hide which ones are.
        self._least_width = layout.width if layout.delimiter is None else max(columns) + 1
        self._recent_lines: list[str] = []
        self._short_row: tuple[int, int] | None = None  # line and width; an error unless last

    def read(self, lines: list[str], first: int, is_ended: bool) -> Chunk:
        """`first` is the number of the first line; an unended block is the file's last line."""
        if lines and not is_ended and self._tally and self._stops_in_a_number(lines[0]):
            self._refuse_short_row()
            self._short_row, lines = (first, self._layout.width), []
        self._recent_lines = (self._recent_lines + lines)[-_REMEMBERED_LINES:]
        values = None if self._short_row else self._read_clean(lines)
        if values is not None:
            return Chunk(first + np.arange(len(lines)), values)
        numbered = [(n, self._read_row(line, n)) for n, line in enumerate(lines, first)]
        numbers = np.array([n for n, row in numbered if row], np.int64)
        rows = np.array([row for _, row in numbered if row], float)
        return Chunk(numbers, rows.reshape(-1, len(self._columns)))

    def finish(self) -> None:
        if self._short_row and self._tally:
            self._tally.drop("rows", "cut_short")
            self._tally.warn(
                f"{self._path}, line {self._short_row[0]}: the last row is cut short, and left out."
            )
        else:
            self._refuse_short_row()

    def _read_clean(self, lines: list[str]) -> Floats | None:
        """None unless every line is a full row of plain numbers and empty cells."""
        delimiter = self._layout.delimiter
        if self._style.date_column in self._columns:
            return None
        if delimiter is None:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(delimiter) + 1 for line in lines}
        if widths != {self._layout.width} or any('"' in x or is_comment(x) for x in lines):
            return None
        if self._style.decimal == ",":
            if delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        values = self._load(lines)
        if values is None and delimiter is not None and not any(map(is_blank, lines)):
            values = self._load([_with_nan(line, delimiter) for line in lines])  # a dead sensor
        return values

    def _load(self, lines: list[str]) -> Floats | None:
        try:
            values = np.loadtxt(
                lines,
                delimiter=self._layout.delimiter,
                usecols=self._columns,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _read_row(self, line: str, number: int) -> list[float] | None:
        if is_blank(line) or is_comment(line):
            return None
        row = cells.split(line, self._layout.delimiter)
        if self._is_skipped_text(row, number):
            return None
        self._refuse_short_row()
        if len(row) < self._least_width:
            self._short_row = (number, len(row))
            return None
        if any(cell.strip() for cell in row[self._layout.width :]):
            raise self._width_error(number, len(row))
        if self._style.decimal == "." and self._style.date_column is None:
            with contextlib.suppress(ValueError):
                return [float(row[column]) for column in self._columns]
        return [self._read_cell(row, column, number) for column in self._columns]

    def _read_cell(self, row: list[str], column: int, number: int) -> float:
        try:
            return self._style.read(row[column], column)
        except cells.CellError as error:
            name = (self._layout.header[column][:40] if self._layout.header else "") or column + 1
            raise MappingError(
                f"{self._path}, line {number}: column {name} is {row[column].strip()[:40]!r}, "
                f"{error}."
            ) from None

    def _is_skipped_text(self, row: list[str], number: int) -> bool:
        """A repeated header or a footer: text, and not one value."""
        if _has_value(row):
            return False
        names = [cells.trimmed(cell).lower() for cell in row if cells.kind(cell) == "text"]
        header = [name.lower() for name in self._layout.header or () if name]
        if not names or names == header:
            return bool(names)
        if len(set(names) & set(header)) >= 2:
            raise MappingError(
                f"{self._path}, line {number}: a second header, with other columns. "
                "Put each table in a file of its own."
            )
        if self._tally is None:
            return len(row) < self._least_width
        self._tally.drop("rows", "text")
        self._tally.warn(
            f"{self._path}, line {number}: skipped, as it holds text and no numbers.",
            key=f"text row {self._path}",
        )
        return True

    def _refuse_short_row(self) -> None:
        if self._short_row:
            raise self._width_error(*self._short_row)

    def _width_error(self, number: int, width: int) -> MappingError:
        layout = self._layout
        advice = "Mend or remove the line."
        if width > layout.width and layout.delimiter == ",":
            advice += " If the numbers have decimal commas, save with semicolons between them."
        others = "the header has" if layout.header else "the other rows have"
        return MappingError(
            f"{self._path}, line {number}: {width} cells, but {others} {layout.width}. {advice}"
        )

    def _stops_in_a_number(self, line: str) -> bool:
        """Many programs end no last line, so that alone is no sign of a cut."""
        delimiter, width = self._layout.delimiter, self._layout.width
        row = cells.split(line, delimiter)
        earlier = [cells.split(x, delimiter) for x in self._recent_lines if not is_blank(x)]
        if is_comment(line) or len(row) - 1 not in self._columns or not _has_value(row):
            return False
        if len(row) != width:
            return len(row) < min(map(len, earlier), default=0)
        if row[-1].strip() and cells.kind(row[-1]) != "value":
            return bool(_UNFINISHED_NUMBER.fullmatch(row[-1].strip()))
        ends = [other[-1] for other in earlier if len(other) == width]
        decimals = [_decimals(cell) for cell in ends if cells.kind(cell) == "value"]
        if len(decimals) < 10:
            return False
        if not row[-1].strip():
            return len(decimals) == len(ends)
        # Where the number of decimals varies, only the loss of all of them is evidence.
        own = _decimals(row[-1])
        return own < min(decimals) and (own == 0 or min(decimals) == max(decimals))


def _with_nan(line: str, delimiter: str) -> str:
    empty, filled = 2 * delimiter, f"{delimiter}nan{delimiter}"
    return f"{delimiter}{line}{delimiter}".replace(empty, filled).replace(empty, filled)[1:-1]


def _has_value(row: list[str]) -> bool:
    return any(cells.kind(cell) == "value" for cell in row)


def _decimals(cell: str) -> int:
    return len(cells.trimmed(cell).replace(",", ".").partition(".")[2])
