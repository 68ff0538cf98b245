"""The reading columns of a table."""

from __future__ import annotations

import logging
import re

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from ...limits import MAX_SENSORS
from ...settings import InputSettings
from ...settings.spec import MICROTESLA_PER_UNIT
from .columns import Columns
from .headings import READING_NAMES, foreign_name, own_name, plain_name
from .times import looks_like_times, numbers

_FACTORS = {unit.lower(): factor for unit, factor in MICROTESLA_PER_UNIT.items()}
_MOST_TESLA = 0.01  # a field that would saturate any compass

logger = logging.getLogger("magnetic_array_mapping")


class ReadingColumns:
    """bx, by, bz or b, for one sensor or numbered from 0 or from 1."""

    def __init__(self, columns: Columns, settings: InputSettings, tally: Tally) -> None:
        found = [m for name in columns.indices if (m := re.fullmatch(r"b([xyz]?)(\d*)", name))]
        self.are_vectors = any(match[1] for match in found)
        labels = {match[2] for match in found if match[1] or not self.are_vectors}
        if not labels:
            error = columns.error("has no readings: bx, by, bz or b, or bx0, by0, bz0 and so on")
            if {"t", "x", "y", "z"} == columns.indices.keys():
                raise MappingError(f"{error} If x, y, z are the readings, set pose.file.")
            raise error
        if "" in labels and len(labels) > 1:
            raise columns.error("has both numbered and unnumbered readings", "Remove one kind.")
        if len(labels) > MAX_SENSORS:
            raise columns.error(
                f"has {len(labels)} sensors, past the limit of {MAX_SENSORS}", "Use fewer of them."
            )
        sensors = [""]
        if "" not in labels:
            numbers = sorted(map(int, labels))
            sensors = [str(number) for number in range(min(numbers[0], 1), numbers[-1] + 1)]
        axes = "xyz" if self.are_vectors else [""]
        self.count = len(sensors)
        self.names = [f"b{axis}{sensor}" for sensor in sensors for axis in axes]
        columns.require(self.names, "the readings")
        self.microtesla_per_unit = self._factor(columns, settings, tally)

    def microtesla(self, values: Floats) -> Floats:
        """(n, m, 3) or (n, m), from values in the order of `names`."""
        with np.errstate(over="ignore"):
            readings = values * self.microtesla_per_unit
        readings[~np.isfinite(readings)] = np.nan
        return readings.reshape(len(values), self.count, 3) if self.are_vectors else readings

    def _are_tesla(self, columns: Columns) -> bool:
        """A ROS message holds tesla, unless its driver ignores that and gives larger numbers."""
        foreign = foreign_name(columns.heading(self.names[0]))
        if foreign is None or foreign.source is None:
            return False
        sizes = np.abs(numbers(columns.table.top_cells([columns.indices[n] for n in self.names])))
        return bool(2 * np.sum(sizes > _MOST_TESLA) <= len(sizes))

    def _factor(self, columns: Columns, settings: InputSettings, tally: Tally) -> float:
        given = settings.microtesla_per_unit("T" if self._are_tesla(columns) else "uT")
        units = {unit for name in self.names if (unit := columns.unit(name))}
        stated = {_FACTORS[unit] for unit in units if unit in _FACTORS}
        if len(stated) > 1:
            raise columns.error("gives its readings in several units", "Convert them to one.")
        if not stated:
            if units and settings.unit is None:
                tally.warn(
                    f"{columns.table.path} gives its readings in {min(units)}, which are taken "
                    "as uT. Set input.unit to the microtesla in one of them."
                )
            return given
        if settings.unit is not None and stated != {given}:
            tally.warn(f"{columns.table.path}: the unit in the header is used, and not input.unit.")
        return stated.pop()


def assume_named_axes(columns: Columns, any_name: bool) -> None:
    """In a table that is not read for poses, x, y and z are the readings if nothing else is.

    With `any_name`, so are the only three columns whose names differ in nothing but those letters.
    """
    if _has_readings(columns):
        return
    triples: dict[tuple[str, str], dict[str, int]] = {}
    for index, heading in enumerate(columns.table.header or ()):
        name = plain_name(heading)
        for axis in re.finditer("[xyz]", name):
            around = name[: axis.start()], name[axis.end() :]
            if any_name or not any(around):
                triples.setdefault(around, {})[f"b{axis[0]}"] = index
    whole = [triple for triple in triples.values() if len(triple) == 3]
    if len(whole) == 1:
        columns.indices |= whole[0]


def _has_readings(columns: Columns) -> bool:
    return any(re.fullmatch(READING_NAMES, name) for name in columns.indices)


def assume_bare_vectors(columns: Columns) -> None:
    """Takes a table that holds nothing but vectors, perhaps after a time, to be readings."""
    table = columns.table
    if _has_readings(columns) or table.width < 3:
        return
    times = [index for index, heading in enumerate(table.header or ()) if own_name(heading) == "t"]
    is_timed = bool(times) or looks_like_times(table.top_cells([0]))
    is_one_sensor = table.width == 3 + is_timed
    if table.width % 3 != is_timed or not (table.header is None or is_one_sensor):
        return
    if not any(times):
        names = [f"b{axis}{sensor}" for sensor in range(table.width // 3) for axis in "xyz"]
        columns.assume(["t"] * is_timed + names)
        logger.info(
            "%s: taking the columns as %sbx, by, bz of %d sensor(s).",
            table.path,
            "t, then " * is_timed,
            table.width // 3,
        )
