"""The three forms in which readings come, each made into rows where a sensor keeps its index."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import MappingError
from ..limits import MAX_SENSORS
from ..settings import Settings
from ..survey.array_layout import SensorDescription
from ..survey.grouping import Grouper, Reading
from ..survey.tally import Tally
from . import messages
from .array_cloud import CloudFormat, decode_cloud

_SAME_PLACE = 1e-3  # metres
_MAX_OFFSET = 100.0  # metres, as for array.offsets


class RawFrame(NamedTuple):
    stamp: int
    receipt: int
    is_stamped: bool
    """False if `stamp` is only the receipt time."""
    content: Any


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
        return SensorDescription(("",) * self._count)

    def vectors(self, frames: Sequence[RawFrame]) -> Floats:
        return np.array([frame.content for frame in frames])


class CloudForm(ReadingForm):
    """A sensor is known by its place, so a cloud may leave points out or reorder them."""

    _frame = ""
    _places: Floats = np.empty((0, 3))

    def add(self, topic: str, message: Any, receipt: int) -> int:
        stamp = messages.stamp_of(message.header)
        self._queue.append(RawFrame(stamp or receipt, receipt, stamp != 0, decode_cloud(message)))
        return stamp

    def describe(self) -> SensorDescription:
        if not len(self._places):
            self._choose_reference()
        return SensorDescription((self._frame,) * len(self._places), self._places)

    def vectors(self, frames: Sequence[RawFrame]) -> Floats:
        rows_by_format: dict[CloudFormat, list[int]] = defaultdict(list)
        for row, frame in enumerate(frames):
            rows_by_format[frame.content[0]].append(row)
        vectors = np.full((len(frames), len(self._places), 3), np.nan)
        irregular: list[tuple[int, Floats]] = []
        for cloud_format, rows in rows_by_format.items():
            if cloud_format.frame != self._frame:
                self._tally.drop("readings", "other_frame", len(rows) * cloud_format.count)
                self._tally.warn(
                    f"Clouds in frame '{cloud_format.frame}' are dropped, as the array's is "
                    f"'{self._frame}'. Give each array its own topic.",
                    "other cloud frame",
                )
                continue
            points = _unpack(cloud_format, [frames[row].content[1] for row in rows])
            regular: Any = np.zeros(len(rows), bool)
            if cloud_format.count == len(self._places):
                regular = ~(np.abs(points[..., :3] - self._places) > _SAME_PLACE).any(axis=(1, 2))
                vectors[np.array(rows)[regular]] = points[regular, :, 3:]
                self._fill_places(points[regular, :, :3])
            irregular += [(rows[index], points[index]) for index in np.flatnonzero(~regular)]
        for row, points in sorted(irregular, key=lambda pair: pair[0]):
            indices = self._indices(points)
            if (added := len(self._places) - vectors.shape[1]) > 0:
                vectors = np.pad(vectors, ((0, 0), (0, added), (0, 0)), constant_values=np.nan)
            vectors[row, indices[indices >= 0]] = points[indices >= 0, 3:]
        return vectors

    def _choose_reference(self) -> None:
        """The first of the fullest clouds in the queue, among those of the usual frame."""
        clouds = [frame.content for frame in self._queue]
        self._frame = Counter(cloud[0].frame for cloud in clouds).most_common(1)[0][0]
        usual = [cloud for cloud in clouds if cloud[0].frame == self._frame]
        cloud_format, payload = max(usual, key=lambda cloud: cloud[0].count)
        places = _unpack(cloud_format, [payload])[0, :, :3]
        offsets = np.array(self._settings.array.offsets or ()).reshape(-1, 3)
        if len(offsets) > len(places):
            nearest = np.abs(places[:, None] - offsets).max(axis=2).min(axis=1)
            if (nearest <= _SAME_PLACE).all():  # a sensor of the settings is missing at the start
                places = offsets
        elif len(places) == 1 and np.isnan(places).any():
            places = np.zeros((1, 3))
        self._places = places

    def _fill_places(self, places: Floats) -> None:
        """Learn the place of a sensor that was all NaN at first."""
        for sensor in np.flatnonzero(np.isnan(self._places).any(axis=1)):
            seen = places[np.isfinite(places[:, sensor]).all(axis=1), sensor]
            if len(seen):
                self._places = self._places.copy()
                self._places[sensor] = seen[0]

    def _indices(self, points: Floats) -> Any:
        """Each point's sensor, or -1."""
        distances = np.nan_to_num(
            np.abs(points[:, None, :3] - self._places).max(axis=2), nan=np.inf
        )
        indices = np.where(distances.min(axis=1) <= _SAME_PLACE, distances.argmin(axis=1), -1)
        unknown = (indices < 0) & np.isfinite(points[:, 3:]).all(axis=1)
        new = unknown & np.isfinite(points[:, :3]).all(axis=1)
        total = len(self._places) + int(new.sum())
        # Only a fuller cloud brings new sensors; in another, a stray place is a fault.
        if self._may_grow and new.any() and len(points) >= total:
            indices[new] = np.arange(len(self._places), total)
            self._places = np.vstack([self._places, points[new, :3]])
            unknown &= ~new
        self._drop_unknown(int(unknown.sum()), "A sensor's x, y, z must be the same in each cloud.")
        return indices


def _unpack(cloud_format: CloudFormat, payloads: list[bytes]) -> Floats:
    points = cloud_format.unpack(payloads)
    places = points[..., :3]
    places[~(np.abs(places) <= _MAX_OFFSET)] = np.nan
    return points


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


def form_for(type_name: str, settings: Settings) -> type[ReadingForm]:
    if settings.input.field or type_name == messages.FIELD_TYPE:
        return FieldForm
    if settings.input.topics:
        raise MappingError(f"input.topics takes MagneticField topics, not {type_name}.")
    if type_name == messages.CLOUD_TYPE:
        return CloudForm
    if type_name in messages.MULTI_ARRAY_TYPES:
        return MultiArrayForm
    raise MappingError(
        f"{type_name} is not a type of readings. Set input.field to the MagneticField inside it."
    )
