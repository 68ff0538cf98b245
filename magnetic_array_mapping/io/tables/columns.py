"""An open table whose columns have our names, and errors that describe it as it is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...common.tally import Tally
from ...errors import MappingError
from ...settings import CsvSettings
from ...settings.inputs import METRES_PER_UNIT
from .cells import kind
from .headings import (
    POSE_NAMES,
    POSITION,
    POSITION_NAMES,
    QUATERNION,
    READING_NAMES,
    SECONDS_PER_UNIT,
    TIME_NAMES,
    own_name,
    stated_unit,
)
from .naming import NamingError, Request, name_columns
from .rows import Chunk
from .table import Table, open_table

# Version 0.1 had the constants here.
__all__ = [
    "POSE_NAMES",
    "POSITION",
    "POSITION_NAMES",
    "QUATERNION",
    "READING_NAMES",
    "SECONDS_PER_UNIT",
    "TIME_NAMES",
    "Columns",
    "open_columns",
]

_LISTED = 16  # headings in an error


@contextmanager
def open_columns(path: Path, settings: CsvSettings, request: Request) -> Iterator[Columns]:
    with open_table(Path(path), settings, request.is_known) as table:
        yield Columns(table, request)


class Columns:
    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request = table, request
        try:
            self.indices = name_columns(table.header or [], table.width, request)
        except NamingError as error:
            raise self.error(*error.args) from None

    def error(self, fault: str, advice: str | None = None) -> MappingError:
        setting, header = self.request.setting, self.table.header
        names = ["t", "x", "y"] if setting.startswith("pose") else ["x", "y", "b"]
        if advice is None and header:
            listed = ", ".join(name[-40:] for name in header[:_LISTED] if name)
            advice = (
                f"Its columns are {listed}{' and more' if self.table.width > _LISTED else ''}. "
                f"Map other names with {setting}, as in [{names[0]}=NAME, {names[2]}=NUMBER]."
            )
        elif advice is None:
            example = ", ".join(f"{name}={number}" for number, name in enumerate(names, 1))
            advice = (
                f"It has {self.table.width} columns and no header: add one, or number the columns "
                f"with {setting}, as in [{example}]."
            )
        return MappingError(f"{self.table.path} {fault}. {advice}")

    def assume(self, names: list[str]) -> None:
        """Take the columns to be these, in order."""
        self.indices = {name: index for index, name in enumerate(names)}

    def require(self, names: tuple[str, ...] | list[str], purpose: str) -> None:
        missing = [name for name in names if name not in self.indices]
        for name in self.indices if missing else ():
            if own_name(self.heading(name)) in missing:
                raise self.error(
                    f"has no column left for {purpose}: {self.request.setting} takes "
                    f"{self.heading(name)} as {name}"
                )
        if missing:
            raise self.error(f"has no column {', '.join(missing[:6])} for {purpose}")

    def heading(self, name: str) -> str:
        return self.table.header[self.indices[name]] if self.table.header else ""

    def unit(self, name: str) -> str | None:
        return stated_unit(self.heading(name))

    def metres_per_unit(self, name: str) -> float:
        unit = self.unit(name) or "m"
        if unit not in METRES_PER_UNIT:
            raise self.error(f"gives {name} in {unit}", "Convert it to m, cm or mm.")
        return METRES_PER_UNIT[unit]

    def filled(self, name: str) -> list[bool]:
        """For each of the first rows, whether it has something in this column."""
        return [kind(cell) != "missing" for cell in self.table.top_cells([self.indices[name]])]

    def chunks(self, names: list[str], tally: Tally | None) -> Iterator[Chunk]:
        """Without a tally no row may be dropped, and one that cannot be read is an error."""
        return self.table.chunks([self.indices[name] for name in names], tally)
