"""Makes messages into rows in which a sensor keeps its index. MultiArray is the plainest form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.wait_queue import RawFrame
from ...settings import Settings
from ...survey.array_layout import SensorDescription
from . import standard as messages


class ReadingForm:
    """Appends frames to `queue`, and later decodes those that got a pose."""

    def __init__(self, settings: Settings, tally: Tally, queue: list[RawFrame]) -> None:
        self._settings = settings
        self._tally = tally
        self._queue = queue
        given = len(settings.array.offsets or ()) // 3 or len(settings.array.rotations or ()) // 4
        self._given_count = given
        self._may_grow = not given and not settings.calibration_file

    def add(self, topic: str, message: Any, receipt: int) -> int:
        """Returns the message's stamp, or 0. Raises MappingError for a message that is unusable."""
        raise NotImplementedError

    def close_frames(self, now: int | None) -> None:
        """Queue the frames that take several messages."""

    def describe(self) -> SensorDescription:
        """The sensors so far. Call it with frames in the queue, and before `vectors`."""
        raise NotImplementedError

    def vectors(self, frames: Sequence[RawFrame]) -> Floats:
        """(N, m, 3) in the input's unit. Sensors first seen here are added to the description."""
        raise NotImplementedError

    def _drop_unknown(self, count: int, advice: str) -> None:
        if count:
            self._tally.drop("readings", "unknown_sensor", count)
            self._tally.warn(
                f"Readings of an unknown sensor are dropped. {advice}", "unknown sensor"
            )


class MultiArrayForm(ReadingForm):
    _count = 0

    def add(self, topic: str, message: Any, receipt: int) -> int:
        vectors = messages.decode_multi_array(message)
        self._count = self._count or self._given_count or len(vectors)
        if len(vectors) != self._count:
            source = "array.offsets describes" if self._given_count else "earlier ones had"
            raise MappingError(
                f"The array holds {len(vectors)} sensors, and {source} {self._count}. Send bx, "
                "by, bz for each sensor, and NaN for a missing one."
            )
        self._queue.append(RawFrame(receipt, receipt, False, vectors))
        return 0

    def describe(self) -> SensorDescription:
        frames = tuple(name.lstrip("/") for name in self._settings.array.sensor_frames or ())
        return SensorDescription(frames if len(frames) == self._count else ("",) * self._count)

    def vectors(self, frames: Sequence[RawFrame]) -> Floats:
        return np.array([frame.content for frame in frames])
