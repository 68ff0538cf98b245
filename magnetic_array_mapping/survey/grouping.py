"""Groups the readings of single sensors into frames, by their stamps."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from operator import itemgetter
from statistics import median
from typing import NamedTuple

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
        self._seen = set(self.sensors)
        self._is_listed = sensors is not None
        self._expected = expected
        self._tolerance = None if tolerance is None else round(tolerance * SECOND)
        self._is_warm = self._is_listed and tolerance is not None
        self._waiting: list[Reading] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, reading: Reading) -> None:
        if reading.sensor not in self._seen:
            self._seen.add(reading.sensor)
            self.sensors.append(reading.sensor)
        self._waiting.append(reading)
        if not self._is_warm:
            count, sensors = len(self._waiting), len(self.sensors)
            warm_up = _WARM_UP * (5 if sensors < self._expected else 1)
            elapsed = reading.receipt - self._waiting[0].receipt
            if (elapsed >= warm_up and count > 3 * sensors) or count >= _WARM_UP_READINGS:
                self._end_warm_up()

    def pop(self, now: int | None) -> list[list[Reading]]:
        """Frames that are whole or have waited long enough; all of them if `now` is None."""
        if not self._waiting:
            return []
        if not self._is_warm:
            if now is not None and now - self._waiting[-1].receipt < _SILENCE:
                return []
            self._end_warm_up()
        tolerance = self._tolerance or 0
        self._waiting.sort(key=itemgetter(0))
        groups: list[list[Reading]] = []
        members: set[str] = set()
        end = 0
        for reading in self._waiting:
            if not groups or reading.stamp > end or reading.sensor in members:
                groups.append([])
                members, end = set(), reading.stamp + tolerance
            groups[-1].append(reading)
            members.add(reading.sensor)

        closed = len(groups)
        if now is not None:
            recent = now - _SKEW - tolerance
            for index, group in enumerate(groups):
                if len(group) < len(self.sensors) and group[0].receipt > recent:
                    closed = index
                    break
        self._waiting = [reading for group in groups[closed:] for reading in group]
        return groups[:closed]

    def _end_warm_up(self) -> None:
        self._is_warm = True
        if not self._is_listed:
            self.sensors.sort(key=natural_key)
        if self._tolerance is None:
            stamps = defaultdict(set)
            for reading in self._waiting:
                stamps[reading.sensor].add(reading.stamp)
            periods = [b - a for own in stamps.values() for a, b in pairwise(sorted(own))]
            self._tolerance = int(median(periods)) // 2 if periods else _UNKNOWN_RATE_TOLERANCE
