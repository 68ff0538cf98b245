"""Gives columns our names: by the settings, else by our own names, else by other tools'."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import MappingError
from ...settings import Settings
from .headings import OUR_NAMES, QUATERNION, foreign_name, is_alias, own_name

Found = list[tuple[str, int]]
"""Our name and the column's index."""

_READINGS, _POSITION, _ORIENTATION = r"b.*", "[xyz]", "[qr][xyzw]"


class NamingError(ValueError):
    """The rest of a sentence that begins with the file's name, and what to do, if that is known."""


@dataclass(frozen=True)
class Request:
    """What a table is read for."""

    wanted: str
    """Matches our names for the columns that are used; the others are ignored."""
    columns: Sequence[str] = ()
    """Entries of the form ours=theirs."""
    setting: str = "csv.columns"
    may_lack: str = ""
    """Our name in an entry that may be meant for another file."""
    readings_source: str | None = None
    pose_source: str | None = None

    @classmethod
    def of(cls, settings: Settings, wanted: str) -> Request:
        """As the settings describe the survey's own table."""
        return cls(
            wanted,
            settings.csv.columns or (),
            readings_source=settings.input.topic,
            pose_source=settings.pose.topic or settings.pose.body_frame,
        )

    def renames(self) -> list[tuple[str, str]]:
        renames = [_rename(entry, self.setting) for entry in self.columns]
        return [each for each in renames if re.fullmatch(self.wanted, each[0].replace("*", "0"))]

    def is_known(self, heading: str) -> bool:
        is_renamed = any(_renamed(heading, *rename) for rename in self.renames())
        return bool(is_renamed or own_name(heading) or foreign_name(heading))


def name_columns(header: list[str], width: int, request: Request) -> dict[str, int]:
    """`header` is empty if the table has none."""
    renames = request.renames()
    mapped = [
        (ours, index)
        for index in range(width)
        for rename in renames
        if (ours := _renamed(header[index] if header else "", *rename, index + 1))
    ]
    for ours, theirs in renames:
        is_found = any(re.fullmatch(ours.replace("*", r"\d+"), name) for name, _ in mapped)
        if header and not is_found and ours != request.may_lack:
            raise NamingError(f"has no column {theirs}, which {request.setting} gives for {ours}")
    taken = {index for _, index in mapped}
    free = [(index, heading) for index, heading in enumerate(header) if index not in taken]
    own = [(name, index) for index, heading in free if (name := own_name(heading))]
    exact = [(name, index) for name, index in own if not is_alias(header[index])]
    indices: dict[str, int] = {}
    for found in (mapped, exact, [each for each in own if each[0] != "t"]):
        _add(indices, found, request)
    _add_foreign(indices, header, [index for index, _ in free], request)
    _add(indices, own, request)  # a message's stamp is better than the time of its receipt
    _add(indices, _by_source(header, [i for i, _ in free], "t").get(None, [])[:1], request)
    return indices


def _add(indices: dict[str, int], found: Found, request: Request) -> None:
    """Those that are wanted and have no column yet."""
    new: dict[str, int] = {}
    for name, index in found:
        is_open = re.fullmatch(request.wanted, name) and name not in indices
        if is_open and new.setdefault(name, index) != index:
            raise NamingError(
                f"has two columns for {name}: numbers {new[name] + 1} and {index + 1}",
                f"Remove one, or choose it with {request.setting}: [{name}={index + 1}].",
            )
    indices |= new


def _add_foreign(
    indices: dict[str, int], header: list[str], free: list[int], request: Request
) -> None:
    """Each quantity is taken whole, from one source, and only if nothing else has given it."""

    def lacks(family: str) -> bool:
        return not any(re.fullmatch(family, name) for name in indices)

    sources: list[str | None] = []
    choices = (
        (_READINGS, "bx", "readings", "input.topic", request.readings_source),
        (_POSITION, "x", "poses", "pose.topic", request.pose_source),
    )
    for family, member, what, setting, chosen in choices:
        if not re.fullmatch(request.wanted, member):
            continue
        if not lacks(family):
            used = (i for name, i in indices.items() if re.fullmatch(family, name) and header)
            foreign = foreign_name(header[next(used, 0)]) if header else None
            sources.append(foreign.source if foreign else None)
        elif groups := _by_source(header, free, family):
            sources.append(_choose(list(groups), what, setting, chosen))
            _add(indices, groups[sources[-1]], request)
    if sources and lacks(_ORIENTATION):
        found = _by_source(header, free, _ORIENTATION).get(sources[-1], [])
        names = {name for name, _ in found}
        if names >= set(QUATERNION) or not names & set(QUATERNION):  # else they are angles
            _add(indices, found, request)
    if sources and sources[0] is not None:
        _add(indices, _by_source(header, free, "t").get(sources[0], []), request)


def _by_source(header: list[str], free: list[int], family: str) -> dict[str | None, Found]:
    groups: dict[str | None, Found] = {}
    for index in free:
        foreign = foreign_name(header[index])
        if foreign and re.fullmatch(family, foreign.name) and "tf_static" not in header[index]:
            groups.setdefault(foreign.source, []).append((foreign.name, index))
    return groups


def _choose(sources: list[str | None], what: str, setting: str, chosen: str | None) -> str | None:
    if len(sources) == 1:
        return sources[0]
    name = (chosen or "").strip("/").lower()
    paths = [source for source in sources if source is not None]
    exact = [source for source in paths if source.strip("/") == name]
    fitting = exact or [source for source in paths if source.endswith((f"/{name}", f":{name}"))]
    if name and len(fitting) == 1:
        return fitting[0]
    names = [source.strip("/") for source in paths]
    raise NamingError(
        f"has {what} from several sources: {', '.join(names[:20])}",
        f"Choose one with --set '{setting}={names[0]}'.",
    )


def _rename(entry: str, setting: str) -> tuple[str, str]:
    ours, _, theirs = (part.strip() for part in entry.partition("="))
    ours = ours.lower()
    stars_agree = ours.count("*") == theirs.count("*") <= 1
    if not (theirs and stars_agree and OUR_NAMES.fullmatch(ours.replace("*", "0"))):
        raise MappingError(
            f"Setting {setting} holds {entry!r}. Give ours=theirs, as in x=pos_x or "
            "bx*=mag*_x, where ours is t, x, y, z, qx, qy, qz, qw, bx, by, bz or b, and the "
            "last four may end in the sensor's number or in *."
        )
    return ours, theirs


def _renamed(name: str, ours: str, theirs: str, number: int | None = None) -> str | None:
    """Our name for the column `name`, if the rename is for it or for its `number`."""
    if theirs == str(number):
        return ours
    pattern = re.escape(theirs.lstrip("%#")).replace(r"\*", r"(\d{1,5})")
    match = re.fullmatch(pattern + r"\s*(?:[(\[].*[)\]])?", name, re.IGNORECASE)
    if not match:
        return None
    return ours.replace("*", str(int(match[1]))) if "*" in ours else ours
