"""An open table: its header, and its rows as chunks of numbers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...common.tally import Tally
from ...errors import MappingError
from ...settings import CsvSettings
from ..text import line_blocks, open_text
from . import cells
from .exports import restated
from .layout import MAX_COLUMNS, find_layout, is_blank, is_comment
from .rows import Chunk, RowReader

_HEAD_LINES = 400  # not counting empty ones; the header must be among them
_SAMPLED_CELLS = 600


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
        first_blocks = list(itertools.islice(blocks, 2))
        lines = [line for block, _ in first_blocks for line in block]
        filled = (index for index, line in enumerate(lines) if not is_blank(line))
        head = lines[: max(itertools.islice(filled, _HEAD_LINES), default=-1) + 1]
        if not head:
            extent = "" if next(blocks, None) is None else " at its top"
            raise MappingError(f"{path} is empty{extent}. Check that it is the right file.")
        try:
            self._layout = layout = restated(head, find_layout(head, is_known))
        except MappingError as error:
            raise MappingError(f"{path}: {error}") from None
        if not layout.width:
            raise MappingError(f"{path} holds no row of numbers. Check that it is the right file.")
        if layout.width > MAX_COLUMNS:
            raise MappingError(
                f"{path} has more than the limit of {MAX_COLUMNS:,} columns. "
                "Give a table with one row a frame."
            )
        self.path, self.header = path, layout.header
        self.width, self.delimiter = layout.width, layout.delimiter
        self.frame_rate = layout.frame_rate
        self.date_column: int | None = None
        self._given_decimal = {"point": ".", "comma": ","}.get(settings.decimal or "")
        self._blocks = itertools.chain(first_blocks, blocks)
        self._top = [
            line for line in head[layout.first_row :] if not (is_blank(line) or is_comment(line))
        ]

    def top_cells(self, columns: Sequence[int]) -> list[str]:
        """Some cells of these columns, from the first rows."""
        lines = self._top[: max(5, _SAMPLED_CELLS // len(columns))]
        rows = (cells.split(line, self.delimiter) for line in lines)
        return [row[column] for row in rows for column in columns if column < len(row)]

    def chunks(self, columns: Sequence[int], tally: Tally | None) -> Iterator[Chunk]:
        decimal = self._given_decimal or self._shown_decimal(columns)
        style = cells.Style(decimal, self._given_decimal is not None, self.date_column)
        reader = RowReader(self.path, self._layout, columns, style, tally)
        count = 0
        for lines, is_ended in self._blocks:
            skipped = max(0, self._layout.first_row - count)
            chunk = reader.read(lines[skipped:], count + skipped + 1, is_ended)
            count += len(lines)
            if len(chunk.lines):
                yield chunk
        reader.finish()

    def _shown_decimal(self, columns: Sequence[int]) -> str:
        top = self.top_cells([column for column in columns if column != self.date_column])
        has_commas = any("," in cell for cell in top)
        return "," if has_commas and cells.shown_marks(top) == {","} else "."
