"""Finds a table's delimiter, header and first row from the lines at its top."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from .cells import SHEET_ERRORS, kind, split, trimmed

COMMENT_MARKS = ("#", "%", "//")
MAX_COLUMNS = 20_000

_DELIMITERS = ("\t", ";", ",", "|", None)  # a tie goes to the earlier one
_LONGEST_NAME = 200
_SAMPLED_ROWS = 7
_SAMPLED_CHARACTERS = 2000
_SEP_LINE = re.compile(r'"?sep=(\\t|.)"?[,;\t ]*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    """None is any run of blanks."""
    header: list[str] | None
    width: int
    first_row: int
    """Index of the first line below the header, or of the first row if there is no header."""
    frame_rate: float | None = None
    """Where the file states it, and its time column numbers the frames from 1."""


def is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(COMMENT_MARKS) and not text.startswith(SHEET_ERRORS)


def is_blank(line: str) -> bool:
    """Also true of a spreadsheet's empty row, which keeps its delimiters, and of dashes."""
    return not line.strip(' \t,;|"-\xa0\0\x0c\x1a\ufeff')


def find_layout(lines: list[str], is_known: Callable[[str], bool]) -> Layout:
    """`is_known` says whether a cell is the name of a column that can be used."""
    rows = [i for i, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    numeric = [i for i in rows if re.search(r"\d", lines[i])]
    later = numeric[len(numeric) // 2 :]  # below any title
    sample = [lines[i] for i in later[:: max(1, len(later) // _SAMPLED_ROWS)]]
    declared = next((m[1] for line in lines[:20] if (m := _SEP_LINE.fullmatch(line))), None)
    delimiter = _delimiter(sample)
    if declared is not None:
        delimiter = {"\\t": "\t", " ": None}.get(declared, declared)
    typical = sorted((_census(line, delimiter) for line in sample), key=lambda c: (-c[1], c[0]))
    values, texts, width = typical[len(typical) // 2] if typical else (0, 0, 0)

    def is_data(line: str) -> bool:
        own_values, own_texts, _ = _census(line, delimiter)
        return own_values >= max(min(2, values), values / 2, 1) and own_texts <= texts

    first_data = next((i for i in rows if is_data(lines[i])), len(lines))
    found = _header(lines[:first_data], delimiter, width if values else None, is_known)
    if found is None:
        # A first row with a faulty or missing cell is still a row, and no title.
        start = next((i for i in rows if _resembles_row(lines[i], delimiter, width)), first_data)
        return Layout(delimiter, None, width, min(start, first_data))
    index, header = found
    for below in (i for i in rows if index < i < first_data):
        if (with_units := _with_units(header, _names(lines[below], delimiter))) is not None:
            index, header = below, with_units
        break
    return Layout(delimiter, header, len(header), index + 1)


def _delimiter(sample: list[str]) -> str | None:
    """The one that leaves the most characters inside values."""

    def covered(delimiter: str | None) -> int:
        cells = (c for line in sample for c in split(line[:_SAMPLED_CHARACTERS], delimiter))
        if delimiter is None:
            # "1, 2, 3" is not three numbers with decimal commas.
            cells = (cell for cell in cells if not cell.endswith(","))
        return sum(len(cell.strip()) + 1 for cell in cells if kind(cell) == "value")

    present = [d for d in _DELIMITERS if d is None or any(d in line for line in sample)]
    scores = {delimiter: covered(delimiter) for delimiter in present}
    # Blanks also split the text of a notes column into stray numbers.
    scores[None] = scores[None] * 2 // 3
    return max(present, key=scores.__getitem__)


def _census(line: str, delimiter: str | None) -> tuple[int, int, int]:
    """How many cells are values, how many are text, and the width without empty ends."""
    cells = _without_empty_end(split(line, delimiter)[: MAX_COLUMNS + 1])
    kinds = [kind(cell) for cell in cells]
    return kinds.count("value"), kinds.count("text"), len(cells)


def _resembles_row(line: str, delimiter: str | None, width: int) -> bool:
    values, texts, own_width = _census(line, delimiter)
    return width in (own_width, len(split(line, delimiter))) and values >= texts


def _without_empty_end(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _names(line: str, delimiter: str | None) -> list[str]:
    line = re.sub(r'^\s*("?)(?:#+|%+|//) *(?:columns? *:)?', r"\1", line, flags=re.IGNORECASE)
    if delimiter is None:
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))  # "x [m]" is one name
    return _without_empty_end([trimmed(cell)[:_LONGEST_NAME] for cell in split(line, delimiter)])


def _header(
    lines: list[str], delimiter: str | None, width: int | None, is_known: Callable[[str], bool]
) -> tuple[int, list[str]] | None:
    """The line with the most known names, or else the last that is as wide as the rows."""
    best, best_score = None, (0, False, False)
    for index, line in enumerate(lines):
        # A "# x y z" header need not share the rows' delimiter.
        for candidate in (delimiter, *(d for d in _DELIMITERS if d is None or d in line)):
            names = _names(line, candidate)[: MAX_COLUMNS + 1]
            known = sum(map(is_known, names))
            fits = len(names) == width
            if is_comment(line) or candidate != delimiter:
                is_header = known >= 2 and (fits or known == len(names) or candidate == delimiter)
                is_header &= candidate is not None or fits or known == len(names)  # not prose
                is_header |= fits and candidate == delimiter and _are_axis_names(names)
            else:
                is_header = (known >= 2 and (delimiter is not None or 2 * known > len(names))) or (
                    fits and all(kind(name) != "value" for name in names)
                )
            score = (known, fits, not is_comment(line))
            if is_header and (score > best_score or (score == best_score and not known)):
                best, best_score = (index, names), score
    return best


def _are_axis_names(names: list[str]) -> bool:
    """Names that we do not know are a header all the same, if they end in axes or numbers."""
    axes = [re.fullmatch(r"(?i)(?:.*[a-z_])?[wxyz\d] ?(?:[(\[].*)?", name) for name in names]
    return 2 * sum(map(bool, axes)) > len(names) and all(kind(name) != "value" for name in names)


def _with_units(header: list[str], below: list[str]) -> list[str] | None:
    """The header joined with a row of units, if that is what stands below it."""
    units = [cell.strip("[]()") for cell in below]
    if not 1 < len(units) <= len(header) or below == header:
        return None
    if any(kind(unit) == "value" or len(unit) > 12 for unit in units):
        return None
    if not any(kind(unit) == "text" for unit in units):
        return None
    units += [""] * (len(header) - len(units))
    pairs = zip(header, units, strict=True)
    return [f"{name} [{unit}]" if _adds(unit, name) else name for name, unit in pairs]


def _adds(unit: str, name: str) -> bool:
    return kind(unit) == "text" and not name.endswith(("]", ")"))
