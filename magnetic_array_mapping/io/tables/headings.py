"""What one column's heading says: our name for the column, and its unit."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

POSITION = ("x", "y", "z")
QUATERNION = ("qx", "qy", "qz", "qw")
ROTATION_VECTOR = ("rx", "ry", "rz")
TIME_NAMES = "t"
POSITION_NAMES = "[xyz]"
POSE_NAMES = "[xyz]|q[xyzw]|r[xyz]"
READING_NAMES = r"b[xyz]?\d{0,5}"
OUR_NAMES = re.compile(f"t|[xyz]|q[xyzw]|{READING_NAMES}")

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_ALIASES = {"time": "t", "timestamp": "t", "stamp": "t", "tx": "x", "ty": "y", "tz": "z"}

# Other tools' names, as {pattern: ours}. `source` is the topic or body that a column belongs to.
# Paths are those of PlotJuggler, rostopic echo -p and pandas, and those that exports.py makes.
_PATHS = {
    r"(?P<source>.*?)(?:/pose|/transform)*/(?:position|translation)/(?P<axis>[xyz])": "{axis}",
    r"(?P<source>.*?)(?:/pose|/transform)*/(?:orientation|rotation)/(?P<axis>[xyzw])": "q{axis}",
    r"(?P<source>.*)/helical/(?P<axis>[xyz])": "r{axis}",
    r"(?P<source>.*)/magnetic[_ ]field/(?P<axis>[xyz])": "b{axis}",
    r"(?P<source>|/field|.*mag.*)/vector/(?P<axis>[xyz])": "b{axis}",
    r"(?P<source>.*)/header/stamp(?:/secs)?": "t",
}
# Words have lost their separators: EuRoC's p_RS_R_x is prsrx, and phyphox' Magnetic field x is one.
_MAG = "(?:m|mag|magn|magnet|magnetic|magnetometer|magneticfield|compass)"
_WORDS = {
    r"(?:p|pos|pose|position|prsr)(?P<axis>[xyz])": "{axis}",
    r"(?:quat|quaternion|ori|orientation|rot|rotation|qrs)(?P<axis>[xyzw])": "q{axis}",
    _MAG + r"(?P<sensor>\d{1,5})(?P<axis>[xyz])": "b{axis}{sensor}",
    _MAG + r"(?P<axis>[xyz])(?P<sensor>\d{0,5})": "b{axis}{sensor}",
    r"secs?|seconds|secondselapsed|elapsed": "t",
}
_MIXED_LINKS = re.compile(r"/transforms/?\d")  # an echo of /tf, whose rows are of different links

_UNIT = re.compile(
    r"(.+?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|[_ /]([mµμun]?[st]|[cm]?m|m?g|sec))", re.IGNORECASE
)
_UNIT_SPELLINGS = {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["meter", "meters", "metre", "metres"], "m"),
    **dict.fromkeys(["centimeters", "centimetres"], "cm"),
    **dict.fromkeys(["millimeters", "millimetres"], "mm"),
    "tesla": "t",
    "microtesla": "ut",
    "nanotesla": "nt",
    "gauss": "g",
    "milligauss": "mg",
}
_ORIENTATION = re.compile(
    r"yaw|heading|theta|quat|orientation|euler|azimuth|helical|attitude|"
    r"(?<![a-z])(?:psi|phi|rot|roll|pitch|angle|rpy)|^(?:q_?\w|r[xyz]|r_?\d\d|w)(?![a-z\d])",
    re.IGNORECASE,
)


class Foreign(NamedTuple):
    name: str
    source: str | None
    """None if the heading is no path."""


def own_name(heading: str) -> str | None:
    plain = re.sub(r"^b(\d+)([xyz])$", r"b\2\1", plain_name(heading))
    plain = _ALIASES.get(plain, plain)
    return _without_zeros(plain) if OUR_NAMES.fullmatch(plain) else None


def is_alias(heading: str) -> bool:
    return plain_name(heading) in _ALIASES


@lru_cache(maxsize=4096)  # each heading is asked several times
def foreign_name(heading: str) -> Foreign | None:
    path = "/" + _without_unit(heading.replace(".", "/")).lower().lstrip("/")
    for patterns, text in ((_PATHS, path), (_WORDS, plain_name(heading))):
        for pattern, ours in patterns.items():
            if (match := re.fullmatch(pattern, text)) and not _MIXED_LINKS.search(path):
                parts = match.groupdict()
                return Foreign(_without_zeros(ours.format(**parts)), parts.get("source"))
    return None


def plain_name(heading: str) -> str:
    """Without a unit, letter case or word separators."""
    return re.sub(r"[\s_.\-]", "", _without_unit(heading)).lower().lstrip("#%")


def stated_unit(heading: str) -> str | None:
    """In lower case, as in "x [mm]" or "t_ns"."""
    match = _UNIT.fullmatch(heading)
    if not match:
        return None
    unit = re.sub("(?:â?µ|î¼|μ)", "u", (match[2] or match[3] or "").lower())
    return _UNIT_SPELLINGS.get(unit, unit) or None


def looks_like_orientation(heading: str) -> bool:
    return bool(_ORIENTATION.search(heading))


def _without_unit(heading: str) -> str:
    match = _UNIT.fullmatch(heading)
    return match[1] if match else heading


def _without_zeros(name: str) -> str:
    return re.sub(r"(?<=\D)0+(?=\d)", "", name)
