"""Which column of a table holds what, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...common.tally import Tally
from ...errors import MappingError
from ...settings import CsvSettings
from .cells import kind
from .rows import Chunk
from .table import Table, open_table

POSITION = ("x", "y", "z")
QUATERNION = ("qx", "qy", "qz", "qw")
TIME_NAMES = "t"
POSITION_NAMES = "[xyz]"
POSE_NAMES = "[xyz]|q[xyzw]"
READING_NAMES = r"b[xyz]?\d{0,5}"

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}

_OURS = re.compile(f"{TIME_NAMES}|{POSE_NAMES}|{READING_NAMES}")
_ALIASES = {"time": "t", "timestamp": "t", "stamp": "t", "tx": "x", "ty": "y", "tz": "z"}
_UNIT = re.compile(
    r"(.+?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|[_ /]([mµμun]?[st]|[cm]?m|m?g|sec))", re.IGNORECASE
)
_UNIT_SPELLINGS = {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["meter", "meters", "metre", "metres"], "m"),
    "tesla": "t",
    "microtesla": "ut",
    "nanotesla": "nt",
    "gauss": "g",
    "milligauss": "mg",
}


@contextmanager
def open_columns(path: Path, settings: CsvSettings, wanted: str) -> Iterator[Columns]:
    """`wanted` matches the names that this file is read for; other columns are ignored."""
    renames = [_rename(entry) for entry in settings.columns or ()]

    def is_known(name: str) -> bool:
        return _own_name(name) is not None or any(_renamed(name, *r) for r in renames)

    with open_table(Path(path), settings, is_known) as table:
        yield Columns(table, renames, wanted)


class Columns:
    def __init__(self, table: Table, renames: list[tuple[str, str]], wanted: str) -> None:
        self.table = table
        header = table.header or []
        mapped = [
            (ours, index)
            for index in range(table.width)
            for rename in renames
            if (ours := _renamed(header[index] if header else "", *rename, index + 1))
        ]
        taken = {index for _, index in mapped}
        own = [(n, i) for i, name in enumerate(header) if i not in taken and (n := _own_name(name))]
        exact = [(name, index) for name, index in own if _plain(header[index]) not in _ALIASES]
        self.indices: dict[str, int] = {}
        for found in (mapped, exact, own):  # a setting wins over our name, and that over an alias
            self.indices |= self._unique(
                [(n, i) for n, i in found if re.fullmatch(wanted, n) and n not in self.indices]
            )
        for ours, theirs in renames:
            pattern = ours.replace("*", r"\d+")
            is_found = any(re.fullmatch(pattern, name) for name in self.indices)
            # The names may be meant for another file, if this one has no header.
            if header and re.fullmatch(wanted, ours.replace("*", "0")) and not is_found:
                raise self.error(f"has no column {theirs}, which csv.columns gives for {ours}")

    def _unique(self, found: list[tuple[str, int]]) -> dict[str, int]:
        indices: dict[str, int] = {}
        for name, index in found:
            if indices.setdefault(name, index) != index:
                raise self.error(
                    f"has two columns for {name}: numbers {indices[name] + 1} and {index + 1}",
                    f"Remove one, or choose it with csv.columns: [{name}={index + 1}].",
                )
        return indices

    def error(self, fault: str, advice: str | None = None) -> MappingError:
        if advice is None and self.table.header:
            names = ", ".join(name[:30] for name in self.table.header[:16])
            advice = (
                f"Its columns are {names}{' and more' if self.table.width > 16 else ''}. "
                "Map other names with csv.columns, as in [x=pos_x, bx=MagX]."
            )
        elif advice is None:
            advice = (
                "It has no header: add one, or number the columns with csv.columns, "
                "as in [x=1, y=2, b=3]."
            )
        return MappingError(f"{self.table.path} {fault}. {advice}")

    def assume(self, names: list[str]) -> None:
        """Take the columns to be these, in order."""
        self.indices = {name: index for index, name in enumerate(names)}

    def require(self, names: tuple[str, ...] | list[str], purpose: str) -> None:
        if missing := [name for name in names if name not in self.indices]:
            raise self.error(f"has no column {', '.join(missing[:6])} for {purpose}")

    def unit(self, name: str) -> str | None:
        """The unit in the column's heading, in lower case, as in "x [mm]" or "t_ns"."""
        match = self.table.header and _UNIT.fullmatch(self.table.header[self.indices[name]])
        if not match:
            return None
        unit = re.sub("(?:â?µ|î¼|μ)", "u", (match[2] or match[3] or "").lower())
        return _UNIT_SPELLINGS.get(unit, unit) or None

    def metres_per_unit(self, name: str) -> float:
        unit = self.unit(name) or "m"
        if unit not in METRES_PER_UNIT:
            raise self.error(f"gives {name} in {unit}", "Convert it to m, cm or mm.")
        return METRES_PER_UNIT[unit]

    def is_filled(self, name: str) -> bool:
        """Whether any of the first rows has something in this column."""
        return any(kind(cell) != "missing" for cell in self.table.top_cells([self.indices[name]]))

    def chunks(self, names: list[str], tally: Tally | None) -> Iterator[Chunk]:
        """Without a tally no row may be dropped, and one that cannot be read is an error."""
        return self.table.chunks([self.indices[name] for name in names], tally)


def _plain(name: str) -> str:
    """Without a unit, letter case or word separators."""
    match = _UNIT.fullmatch(name)
    return re.sub(r"[\s_.\-]", "", match[1] if match else name).lower()


def _own_name(name: str) -> str | None:
    plain = re.sub(r"^b(\d+)([xyz])$", r"b\2\1", _plain(name))
    plain = _ALIASES.get(plain, plain)
    return re.sub(r"(?<=\D)0+(?=\d)", "", plain) if _OURS.fullmatch(plain) else None


def _rename(entry: str) -> tuple[str, str]:
    ours, _, theirs = (part.strip() for part in entry.partition("="))
    ours = ours.lower()
    stars_agree = ours.count("*") == theirs.count("*") <= 1
    if not (theirs and stars_agree and _OURS.fullmatch(ours.replace("*", "0"))):
        raise MappingError(
            f"Setting csv.columns holds {entry!r}. Give ours=theirs, as in x=pos_x or "
            "bx*=mag*_x, where ours is t, x, y, z, qx, qy, qz, qw, bx, by, bz or b, and the "
            "last four may end in the sensor's number or in *."
        )
    return ours, theirs


def _renamed(name: str, ours: str, theirs: str, number: int | None = None) -> str | None:
    """Our name for the column `name`, if the rename is for it or for its `number`."""
    if theirs == str(number):
        return ours
    pattern = re.escape(theirs).replace(r"\*", r"(\d{1,5})")
    match = re.fullmatch(pattern + r"\s*(?:[(\[].*[)\]])?", name, re.IGNORECASE)
    if not match:
        return None
    return ours.replace("*", str(int(match[1]))) if "*" in ours else ours
