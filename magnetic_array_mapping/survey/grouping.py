"""Groups the readings of single sensors into frames, by their stamps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..common.frame_table import FrameTable
from ..poses.batch import SECOND

_SKEW = SECOND // 2  # how much later than its fellows a reading may be received
_WARM_UP = SECOND
_WARM_UP_READINGS = 100_000
_SILENCE = 2 * SECOND
_UNKNOWN_RATE_TOLERANCE = SECOND // 100


class Reading(NamedTuple):
    stamp: int
    receipt: int
    is_stamped: bool
    """False if `stamp` is only the receipt time."""
    sensor: str
    vector: tuple[float, float, float]


@dataclass(frozen=True)
class Readings(FrameTable):
    """Many of Reading, as columns."""

    stamps: Ints
    receipts: Ints
    is_stamped: Bools
    sensors: Ints
    """Each one's Grouper.number."""
    vectors: Floats


class Groups(NamedTuple):
    """Frames. The receipt time is that of the first reading, and the stamp is the mean of all."""

    stamps: Ints
    receipts: Ints
    is_stamped: Bools
    vectors: Floats
    """(N, m, 3) in the order of Grouper.sensors; NaN where a sensor is missing."""


def natural_key(name: str) -> list[str | int]:
    """Sorts mag_2 before mag_10."""
    parts = re.split(r"([0-9]{1,30})", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


class Grouper:
    """A frame starts at the earliest reading, and takes one of each sensor within the tolerance.

    Unless both are given, the sensors and the tolerance are found from the first second.
    """

    def __init__(
        self, sensors: Sequence[str] | None, tolerance: float | None, expected: int = 0
    ) -> None:
        self.sensors = list(sensors or ())
        """In order. One that turns up after the first frame is added at the end."""
        self._numbers = {sensor: number for number, sensor in enumerate(self.sensors)}
        self._is_listed = sensors is not None
        self._expected = expected
        self._tolerance = None if tolerance is None else round(tolerance * SECOND)
        self.is_warm = self._is_listed and tolerance is not None
        self._singles: list[Reading] = []
        self._waiting: list[Readings] = []

    def number(self, sensor: str) -> int:
        """By which a sensor is known in Readings. It is not its place in `sensors`."""
        if sensor not in self._numbers:
            self._numbers[sensor] = len(self._numbers)
            self.sensors.append(sensor)
        return self._numbers[sensor]

    def add(self, reading: Reading) -> None:
        self.number(reading.sensor)
        self._singles.append(reading)
        if not self.is_warm:
            count, sensors = len(self._singles), len(self.sensors)
            warm_up = _WARM_UP * (5 if sensors < self._expected else 1)
            elapsed = reading.receipt - self._singles[0].receipt
            if (elapsed >= warm_up and count > 3 * sensors) or count >= _WARM_UP_READINGS:
                self._end_warm_up()

    def extend(self, readings: Readings) -> None:
        """Only once it `is_warm`."""
        self._gather_singles()
        self._waiting.append(readings)

    def pop(self, now: int | None) -> Groups | None:
        """Frames that are whole or have waited long enough; all of them if `now` is None."""
        if not self.is_warm:
            if not self._singles or (
                now is not None and now - self._singles[-1].receipt < _SILENCE
            ):
                return None
            self._end_warm_up()
        self._gather_singles()
        if not any(map(len, self._waiting)):
            return None
        readings, tolerance = Readings.join(self._waiting), self._tolerance or 0
        if (np.diff(readings.stamps) < 0).any():
            readings = readings[np.argsort(readings.stamps, kind="stable")]
        edges = _frame_edges(readings, tolerance)
        if now is not None:
            is_recent = readings.receipts[edges[:-1]] > now - _SKEW - tolerance
            is_open = is_recent & (np.diff(edges) < len(self.sensors))
            edges = edges[: is_open.argmax() + 1] if is_open.any() else edges
        self._waiting = [readings[edges[-1] :]]
        return self._groups(readings[: edges[-1]], edges) if len(edges) > 1 else None

    def _groups(self, readings: Readings, edges: Ints) -> Groups:
        firsts, sizes = edges[:-1], np.diff(edges)
        rows = np.repeat(np.arange(len(firsts)), sizes)
        places = np.argsort([self._numbers[sensor] for sensor in self.sensors])
        vectors = np.full((len(firsts), len(places), 3), np.nan)
        vectors[rows, places[readings.sensors]] = readings.vectors
        starts = readings.stamps[firsts]
        stamps = starts + np.add.reduceat(readings.stamps - starts[rows], firsts) // sizes
        return Groups(stamps, readings.receipts[firsts], readings.is_stamped[firsts], vectors)

    def _gather_singles(self) -> None:
        if self._singles:
            stamps, receipts, is_stamped, sensors, vectors = zip(*self._singles, strict=True)
            numbers = [self._numbers[sensor] for sensor in sensors]
            columns = map(np.array, (stamps, receipts, is_stamped, numbers))
            self._waiting.append(Readings(*columns, np.array(vectors, float)))  # type: ignore[call-arg]
            self._singles = []

    def _end_warm_up(self) -> None:
        self.is_warm = True
        if not self._is_listed:
            self.sensors.sort(key=natural_key)
        self._gather_singles()
        if self._tolerance is None:
            (readings,) = self._waiting
            own = (readings.stamps[readings.sensors == each] for each in self._numbers.values())
            periods = np.concatenate([np.diff(np.unique(stamps)) for stamps in own])
            self._tolerance = (
                int(np.median(periods)) // 2 if len(periods) else _UNKNOWN_RATE_TOLERANCE
            )


def _frame_edges(readings: Readings, tolerance: int) -> Ints:
    """The first row of each frame, and then the number of rows. The stamps are in order."""
    count = len(readings)
    order = np.argsort(readings.sensors.astype(np.int16), kind="stable")
    is_same = readings.sensors[order[1:]] == readings.sensors[order[:-1]]
    again = np.full(count, count)  # the row in which each row's sensor is next heard
    again[order[:-1][is_same]] = order[1:][is_same]
    first_repeat = np.minimum.accumulate(again[::-1])[::-1]
    too_late = np.searchsorted(readings.stamps, readings.stamps + tolerance, side="right")
    ends, edges = np.minimum(first_repeat, too_late), [0]
    while edges[-1] < count:
        edges.append(ends.item(edges[-1]))
    return np.array(edges)
