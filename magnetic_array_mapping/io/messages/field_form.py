"""Readings that come as MagneticField messages, alone or inside a driver's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from ...limits import MAX_SENSORS
from ...poses.wait_queue import RawFrame
from ...settings import Settings
from ...survey.array_layout import SensorDescription
from ...survey.grouping import Grouper, Reading, Readings
from . import standard as messages
from .reading_forms import ReadingForm
from .standard import FieldBatch


class FieldForm(ReadingForm):
    """MagneticField messages. A sensor is known by its topic, or else by its frame_id."""

    def __init__(self, settings: Settings, tally: Tally, queue: list[RawFrame]) -> None:
        super().__init__(settings, tally, queue)
        listed = settings.input.topics or settings.array.sensor_frames
        names = list(dict.fromkeys(name.lstrip("/") for name in listed)) if listed else None
        self._grouper = Grouper(names, settings.input.group_tolerance, self._given_count)
        self._is_listed = names is not None
        self._frames: dict[str, str | None] = dict.fromkeys(names or ())
        self._count = 0

    def add(self, topic: str, message: Any, receipt: int) -> int:
        path = self._settings.input.field
        samples = (
            messages.decode_nested_fields(message, path)
            if path
            else [messages.decode_field(message)]
        )
        by_topic = self._settings.input.topics
        if by_topic and len(samples) > 1:
            raise MappingError("With input.topics, input.field must lead to a single sensor.")
        by_position = len(samples) > 1 and len({sample[1] for sample in samples}) < len(samples)
        stamp = 0
        for position, (stamp, frame, vector) in enumerate(samples):
            sensor = topic.lstrip("/") if by_topic else str(position) if by_position else frame
            if self._frames.get(sensor) is None and not self._admit(sensor, frame):
                continue
            self._grouper.add(Reading(stamp or receipt, receipt, stamp != 0, sensor, vector))
        return stamp

    def _admit(self, sensor: str, frame: str) -> bool:
        if sensor not in self._frames:
            is_closed = self._is_listed or (self._count and not self._may_grow)
            if is_closed or len(self._frames) >= MAX_SENSORS:
                self._drop_unknown(
                    1, f"To use '{sensor}', list all sensors (at most {MAX_SENSORS}) in "
                    "array.sensor_frames."
                )  # fmt: skip
                return False
        self._frames[sensor] = frame
        return True

    def add_batch(self, topics: Sequence[str], batch: FieldBatch) -> None:
        """As `add` for each message. `batch.topics` are indices of `topics`."""
        is_stamped = batch.stamps != 0
        stamps = np.where(is_stamped, batch.stamps, batch.receipts)
        keys = batch.topics if self._settings.input.topics else batch.frames
        names = (
            [n.lstrip("/") for n in topics] if self._settings.input.topics else batch.frame_names
        )

        def admits(row: int) -> bool:
            sensor, frame = names[keys[row]], batch.frame_names[batch.frames[row]]
            return self._frames.get(sensor) is not None or self._admit(sensor, frame)

        start = 0
        while start < len(keys) and not self._grouper.is_warm:
            if admits(start):
                times = int(stamps[start]), int(batch.receipts[start]), bool(is_stamped[start])
                self._grouper.add(Reading(*times, names[keys[start]], batch.vectors[start]))
            start += 1
        numbers = np.full(len(names), -1)
        _, firsts, counts = np.unique(keys[start:], return_index=True, return_counts=True)
        for row, count in sorted(zip((start + firsts).tolist(), counts.tolist(), strict=True)):
            if admits(row):
                numbers[keys[row]] = self._grouper.number(names[keys[row]])
            else:
                self._tally.drop("readings", "unknown_sensor", count - 1)
        rest = Readings(stamps, batch.receipts, is_stamped, numbers[keys], batch.vectors)[start:]
        if len(rest):
            self._grouper.extend(rest if rest.sensors.min() >= 0 else rest[rest.sensors >= 0])

    def close_frames(self, now: int | None) -> None:
        if (groups := self._grouper.pop(now)) is not None:
            columns = groups.stamps.tolist(), groups.receipts.tolist(), groups.is_stamped.tolist()
            self._queue += map(RawFrame, *columns, groups.vectors)

    def describe(self) -> SensorDescription:
        self._count = len(self._grouper.sensors)
        return SensorDescription(tuple(self._frames[sensor] for sensor in self._grouper.sensors))

    def vectors(self, frames: Sequence[RawFrame]) -> Floats:
        """A sensor that came later is missing from the end of an earlier frame."""
        vectors = np.full((len(frames), self._count, 3), np.nan)
        for row, frame in zip(vectors, frames, strict=True):
            row[: len(frame.content)] = frame.content
        return vectors
