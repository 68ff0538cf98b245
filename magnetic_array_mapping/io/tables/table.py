"""A table's rows as chunks of numbers: quick for clean lines, cell by cell for the others."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...errors import MappingError
from ...settings import CsvSettings
from ...survey.tally import Tally
from ..text import line_blocks, open_text
from . import cells
from .layout import MAX_COLUMNS, find_layout, is_blank, is_comment

_HEAD_LINES = 400  # not counting empty ones; the header must be among them
_SAMPLED_CELLS = 600
_REMEMBERED_LINES = 50


@dataclass(frozen=True)
class Chunk:
    lines: Ints
    """(n,) each row's line in the file, from 1."""
    values: Floats
    """(n, columns); NaN where a cell is empty."""


@contextmanager
def open_table(
    path: Path, settings: CsvSettings, is_known: Callable[[str], bool]
) -> Iterator[Table]:
    with open_text(path, settings.encoding) as file:
        yield Table(path, line_blocks(path, file), settings, is_known)


class Table:
    """Its rows can be read once."""

    def __init__(
        self,
        path: Path,
        blocks: Iterator[tuple[list[str], bool]],
        settings: CsvSettings,
        is_known: Callable[[str], bool],
    ) -> None:
        self.path = path
        first_blocks = list(itertools.islice(blocks, 2))
        lines = [line for block, _ in first_blocks for line in block]
        filled = (index for index, line in enumerate(lines) if not is_blank(line))
        head = lines[: max(itertools.islice(filled, _HEAD_LINES), default=-1) + 1]
        if not head:
            raise MappingError(f"{path} is empty. Check that it is the right file.")
        layout = find_layout(head, is_known)
        if layout.width > MAX_COLUMNS:
            raise MappingError(
                f"{path} has more than the limit of {MAX_COLUMNS:,} columns. "
                "Give a table with one row a frame."
            )
        self.header, self.width, self.delimiter = layout.header, layout.width, layout.delimiter
        self._first_row = layout.first_row
        self._blocks = itertools.chain(first_blocks, blocks)
        self._top = [
            line for line in head[layout.first_row :] if not (is_blank(line) or is_comment(line))
        ]
        self._decimal_is_given = settings.decimal is not None
        self._decimal = "," if settings.decimal == "comma" else "."
        self._date_column: int | None = None
        self._recent_lines: list[str] = []

    def label(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {name[:40] or column + 1}"

    def top_cells(self, columns: Sequence[int]) -> list[str]:
        """Some cells of these columns, from the first rows."""
        lines = self._top[: max(5, _SAMPLED_CELLS // len(columns))]
        rows = (cells.split(line, self.delimiter) for line in lines)
        return [row[column] for row in rows for column in columns if column < len(row)]

    def read_as_dates(self, column: int) -> None:
        self._date_column = column

    def chunks(self, columns: Sequence[int], tally: Tally | None) -> Iterator[Chunk]:
        """Without a tally nothing may be dropped, and a cut last row is an error."""
        self._detect_decimal(columns)
        count = 0
        held: MappingError | None = None  # a short row's error, unless it turns out to be last
        for lines, is_ended in self._blocks:
            skipped = max(0, self._first_row - count)
            first, count = count + skipped + 1, count + len(lines)
            lines = lines[skipped:]
            if not lines:
                continue
            if not is_ended and tally is not None and self._is_cut(lines[0], columns):
                if held:
                    raise held
                self._drop_cut_row(first, tally)
                return
            self._recent_lines = (self._recent_lines + lines)[-_REMEMBERED_LINES:]
            chunk = None if held else self._clean_chunk(lines, first, columns)
            if chunk is None:
                chunk, held = self._careful_chunk(lines, first, columns, tally, held)
            if len(chunk.lines):
                yield chunk
        if isinstance(held, _ShortRowError):
            if tally is None:
                raise held
            self._drop_cut_row(held.line, tally)

    def _detect_decimal(self, columns: Sequence[int]) -> None:
        if not self._decimal_is_given and any("," in cell for cell in self.top_cells(columns)):
            numbers = [column for column in columns if column != self._date_column]
            if cells.shown_marks(self.top_cells(numbers)) == {","}:
                self._decimal = ","

    def _clean_chunk(self, lines: list[str], first: int, columns: Sequence[int]) -> Chunk | None:
        """NumPy's reader, if every line is a full row of plain numbers."""
        if self._date_column in columns or any('"' in line or is_comment(line) for line in lines):
            return None
        if self.delimiter is None:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(self.delimiter) + 1 for line in lines}
        if widths != {self.width}:
            return None
        if self._decimal == ",":
            if self.delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            values = np.loadtxt(
                lines, delimiter=self.delimiter, usecols=columns, comments=None, ndmin=2
            )
        except ValueError:
            return None
        return Chunk(first + np.arange(len(lines)), values) if len(values) == len(lines) else None

    def _careful_chunk(
        self,
        lines: list[str],
        first: int,
        columns: Sequence[int],
        tally: Tally | None,
        held: MappingError | None,
    ) -> tuple[Chunk, MappingError | None]:
        numbers, rows = [], []
        for number, line in enumerate(lines, first):
            if is_blank(line) or is_comment(line):
                continue
            row = cells.split(line.partition(" # ")[0] if '"' not in line else line, self.delimiter)
            if self._is_prose(row, number, tally):
                continue
            if held:
                raise held
            if len(row) < self.width and (self.delimiter is None or len(row) <= max(columns)):
                held = _ShortRowError(self._width_fault(number, row), number)
            elif any(cell.strip() for cell in row[self.width :]):
                raise MappingError(self._width_fault(number, row))
            else:
                numbers.append(number)
                rows.append(self._row_values(row, columns, number))
        return Chunk(np.array(numbers, np.int64), np.array(rows).reshape(-1, len(columns))), held

    def _is_prose(self, row: list[str], number: int, tally: Tally | None) -> bool:
        """A repeated header or a footer: text, and not one value."""
        kinds = set()
        for cell in row:
            kinds.add(
                "value" if cell[-1:].isdigit() and cell[0] in "-0123456789" else cells.kind(cell)
            )
            if "value" in kinds:
                return False
        if "text" not in kinds:
            return False
        names = [cells.trimmed(cell).lower() for cell in row if cell.strip()]
        header = [name.lower() for name in self.header or () if name]
        if names == header:
            return True
        if len(set(names) & set(header)) >= 2:
            raise MappingError(
                f"{self.path}, line {number}: a second header, with other columns. "
                "Put each table in a file of its own."
            )
        if tally is None:
            return False
        tally.drop("rows", "text_row")
        tally.warn(
            f"{self.path}, line {number}: skipped, as it holds text and no numbers.",
            key=f"text_row {self.path}",
        )
        return True

    def _row_values(self, row: list[str], columns: Sequence[int], number: int) -> list[float]:
        values = []
        is_point = self._decimal == "."
        for column in columns:
            cell = row[column]
            if column != self._date_column and (is_point or "." not in cell):
                try:
                    values.append(float(cell if is_point else cell.replace(",", ".")))
                    continue
                except ValueError:
                    pass
            try:
                if column == self._date_column:
                    values.append(cells.seconds(cell))
                else:
                    values.append(cells.number(cell, self._decimal, self._decimal_is_given))
            except cells.CellError as error:
                raise MappingError(
                    f"{self.path}, line {number}: {self.label(column)} is "
                    f"{cell.strip()[:40]!r}, {error}."
                ) from None
        return values

    def _width_fault(self, number: int, row: list[str]) -> str:
        advice = "Mend or remove the line."
        if len(row) > self.width and self.delimiter == ",":
            advice += " If the numbers have decimal commas, save with semicolons between them."
        others = "the header has" if self.header else "the other rows have"
        return f"{self.path}, line {number}: {len(row)} cells, but {others} {self.width}. {advice}"

    def _is_cut(self, line: str, columns: Sequence[int]) -> bool:
        """Whether a last line with no line end stops inside its last number."""
        row = cells.split(line, self.delimiter)
        if len(row) != self.width or self.width - 1 not in columns or is_comment(line):
            return False
        earlier = [cells.split(other, self.delimiter) for other in self._recent_lines]
        last_cells = [other[-1] for other in earlier if len(other) == self.width]
        shapes = {_digits_after_mark(cell) for cell in last_cells if cells.kind(cell) == "value"}
        if cells.kind(row[-1]) != "value":
            return bool(re.fullmatch(r"[-+]?[\d.,]*[-+.,eE]", row[-1].strip()))
        if len(last_cells) < 10 or not shapes:
            return False
        # Where the number of decimals varies, only the loss of all of them is evidence.
        own = _digits_after_mark(row[-1])
        return own < min(shapes) and (len(shapes) == 1 or own == 0)

    def _drop_cut_row(self, number: int, tally: Tally) -> None:
        tally.drop("rows", "cut_row")
        tally.warn(f"{self.path}, line {number}: the last row is cut short, and is left out.")


class _ShortRowError(MappingError):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def _digits_after_mark(cell: str) -> int:
    return len(cells.trimmed(cell).replace(",", ".").partition(".")[2])
