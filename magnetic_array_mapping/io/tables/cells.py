"""What one cell of a table means: a number, a date, nothing, or text."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Literal

Kind = Literal["value", "missing", "text"]

_MISSING = {"", "-", "–", "—", "?", "na", "n/a", "<na>", "nat", "null", "none", "-nan(ind)"}
_PLAIN_NUMBER = re.compile(r" *-?\d+(?:[.,]\d+)? *")
SHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_MISSING |= {error.lower() for error in SHEET_ERRORS}
_DATE = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T_ ] *|$))?"
    r"(?:(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)?)? *(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_LOCAL_DATE = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}(?:[ ,T].*)?")
_DATE_THEN_TIME = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?) (?=\d\d?:)")
_REMARK = re.compile(r"(?<=\d) +#(?![A-Z]+[/!?])")  # after the numbers; #N/A is none
_SPACED_GROUPS = re.compile(r"[-+]?\d{1,3}(?:[ \xa0\u202f'’]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


class CellError(ValueError):
    """The rest of a sentence that begins with the cell's text."""


@dataclass(frozen=True)
class Style:
    """How a table writes its values."""

    decimal: str
    decimal_is_given: bool
    date_column: int | None

    def read(self, cell: str, column: int) -> float:
        if column == self.date_column:
            return seconds(cell)
        try:
            if self.decimal == "." or "." not in cell:
                return float(cell.replace(self.decimal, "."))
        except ValueError:
            pass
        return number(cell, self.decimal, self.decimal_is_given)


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, not yet trimmed. None splits at any run of blanks."""
    if "#" in line and '"' not in line:
        line = _REMARK.split(line, maxsplit=1)[0]
    if delimiter is None:
        line = _DATE_THEN_TIME.sub(r"\1T", line) if ":" in line else line
        if '"' not in line:
            return line.split()
        line, delimiter = " ".join(line.split()), " "
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)


def trimmed(cell: str) -> str:
    """Without blanks, and without the marks by which a spreadsheet keeps a number as text."""
    text = cell.strip().strip("\0\ufeff\u200b").lstrip("=").strip("\"'").strip()
    return text.replace("−", "-")


def kind(cell: str) -> Kind:
    if _PLAIN_NUMBER.fullmatch(cell):
        return "value"
    text = trimmed(cell)
    if text.lower() in _MISSING:
        return "missing"
    if is_date(text) or _LOCAL_DATE.fullmatch(text):
        return "value"
    for decimal in ".,":
        try:
            return "missing" if math.isnan(number(text, decimal)) else "value"
        except CellError:
            pass
    return "text"


def shown_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves; 1,234 proves none, as it may be a thousand."""
    marks = set()
    for text in map(trimmed, cells):
        readings = {mark: _read_with(text, mark) for mark in ".,"}
        possible = [mark for mark, value in readings.items() if value is not None]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is one number with a decimal point, and another with a decimal comma."""
    text = trimmed(cell)
    return ("," in text or "." in text) and None not in [_read_with(text, m) for m in ".,"]


def number(cell: str, decimal: str, is_given: bool = False) -> float:
    """NaN if the cell is empty. Unless `decimal` was given, 1,234 and 1.234 never mean 1234."""
    text = trimmed(cell)
    if text.lower() in _MISSING:
        return math.nan
    if not is_given and _OTHER_MARK[decimal] in text and is_ambiguous(text):
        raise CellError(
            "which may hold a decimal mark or a thousands separator. "
            "Set csv.decimal to point or comma"
        )
    value = _read_with(text, decimal)
    if value is None and not is_given:
        value = _read_with(text, _OTHER_MARK[decimal])
    if value is None:
        mark = f" with {decimal!r} as the decimal mark (csv.decimal)" if is_given else ""
        raise CellError(f"which is not a number{mark}. Correct the cell, or leave it empty")
    return value


def _read_with(text: str, decimal: str) -> float | None:
    grouping = _OTHER_MARK[decimal]
    if grouping in text:
        if not _GROUPED[grouping].fullmatch(text):
            return None
        text = text.replace(grouping, "")
    elif _SPACED_GROUPS.fullmatch(text):
        text = re.sub(r"[^-+\d.,]", "", text)
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def is_date(cell: str) -> bool:
    match = _DATE.fullmatch(trimmed(cell))
    return bool(match and (match[1] or match[6]))


def seconds(cell: str) -> float:
    """An ISO date as Unix time, UTC unless it has a zone; a bare hh:mm:ss counts from midnight."""
    text = trimmed(cell)
    if text.lower() in _MISSING or text.lower() == "nan":
        return math.nan
    match = _DATE.fullmatch(text)
    if not match or not (match[1] or match[6]):
        cause = "may be day first or month first" if _LOCAL_DATE.fullmatch(text) else "is no date"
        raise CellError(f"which {cause}. Write every time as 2024-03-01T12:00:00.25, or in seconds")
    year, month, day, hour, minute, second, fraction, sign, zone_hour, zone_minute = match.groups()
    fields = (year or 1970, month or 1, day or 1, hour or 0, minute or 0, second or 0)
    try:
        whole = datetime(*map(int, fields), tzinfo=timezone.utc).timestamp()  # type: ignore[misc,arg-type]
    except ValueError as error:
        raise CellError(f"which is no date: {error}. Correct the cell") from None
    zone = (3600 * int(zone_hour or 0) + 60 * int(zone_minute or 0)) * (-1 if sign == "-" else 1)
    return whole - zone + float((fraction or "0").replace(",", "."))


def is_local_date(cell: str) -> bool:
    return bool(_LOCAL_DATE.fullmatch(trimmed(cell)))
