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
from ...survey.grouping import Grouper, Reading
from . import standard as messages
from .reading_forms import ReadingForm


class FieldForm(ReadingForm):
    """MagneticField messages. A sensor is known by its topic, or else by its frame_id."""

    def __init__(self, settings: Settings, tally: Tally, queue: list[RawFrame]) -> None:
        super().__init__(settings, tally, queue)
        listed = settings.input.topics or settings.array.sensor_frames
        names = list(dict.fromkeys(name.lstrip("/") for name in listed)) if listed else None
        self._grouper = Grouper(names, settings.input.group_tolerance, self._given_count)
        self._is_listed = names is not None
        self._frames: dict[str, str | None] = dict.fromkeys(names or ())
        self._indices: dict[str, int] = {}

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
            is_closed = self._is_listed or (self._indices and not self._may_grow)
            if is_closed or len(self._frames) >= MAX_SENSORS:
                self._drop_unknown(
                    1, f"To use '{sensor}', list all sensors (at most {MAX_SENSORS}) in "
                    "array.sensor_frames."
                )  # fmt: skip
                return False
        self._frames[sensor] = frame
        return True

    def close_frames(self, now: int | None) -> None:
        for group in self._grouper.pop(now):
            first = group[0]
            stamp = sum([reading.stamp for reading in group]) // len(group)
            self._queue.append(RawFrame(stamp, first.receipt, first.is_stamped, group))

    def describe(self) -> SensorDescription:
        self._indices = {sensor: index for index, sensor in enumerate(self._grouper.sensors)}
        return SensorDescription(tuple(self._frames[sensor] for sensor in self._indices))

    def vectors(self, frames: Sequence[RawFrame]) -> Floats:
        readings = [reading for frame in frames for reading in frame.content]
        rows = np.repeat(np.arange(len(frames)), [len(frame.content) for frame in frames])
        columns = [self._indices[reading.sensor] for reading in readings]
        vectors = np.full((len(frames), len(self._indices), 3), np.nan)
        vectors[rows, columns] = [reading.vector for reading in readings]
        return vectors
