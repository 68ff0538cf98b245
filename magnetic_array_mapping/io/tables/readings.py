"""The reading columns of a table."""

from __future__ import annotations

import logging
import re

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...limits import MAX_SENSORS
from ...settings import InputSettings
from ...settings.spec import MICROTESLA_PER_UNIT
from .columns import READING_NAMES, Columns
from .times import looks_like_times

_FACTORS = {unit.lower(): factor for unit, factor in MICROTESLA_PER_UNIT.items()}

logger = logging.getLogger("magnetic_array_mapping")


class ReadingColumns:
    """bx, by, bz or b, for one sensor or numbered from 0 or from 1."""

    def __init__(self, columns: Columns, settings: InputSettings, tally: Tally) -> None:
        found = [m for name in columns.indices if (m := re.fullmatch(r"b([xyz]?)(\d*)", name))]
        self.are_vectors = any(match[1] for match in found)
        labels = {match[2] for match in found if match[1] or not self.are_vectors}
        if not labels:
            raise columns.error("has no readings: bx, by, bz or b, or bx0, by0, bz0 and so on")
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

    def _factor(self, columns: Columns, settings: InputSettings, tally: Tally) -> float:
        given = settings.microtesla_per_unit("uT")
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


def assume_bare_vectors(columns: Columns) -> None:
    """Takes a table that holds nothing but vectors, perhaps after a time, to be readings."""
    table = columns.table
    if any(re.fullmatch(READING_NAMES, name) for name in columns.indices) or table.width < 3:
        return
    is_timed = "t" in columns.indices or looks_like_times(table.top_cells([0]))
    is_one_sensor = table.width == 3 + is_timed
    if table.width % 3 != is_timed or not (table.header is None or is_one_sensor):
        return
    if columns.indices.get("t", 0) == 0:
        names = [f"b{axis}{sensor}" for sensor in range(table.width // 3) for axis in "xyz"]
        columns.assume(["t"] * is_timed + names)
        logger.info(
            "%s: taking the columns as %sbx, by, bz of %d sensor(s).",
            table.path,
            "t, then " * is_timed,
            table.width // 3,
        )
