"""Readings that come as the array cloud."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...poses.wait_queue import RawFrame
from ...survey.array_layout import SensorDescription
from . import standard as messages
from .array_cloud import CloudFormat, decode_cloud
from .reading_forms import ReadingForm

_SAME_PLACE = 1e-3  # metres
_MAX_OFFSET = 100.0  # metres, as for array.offsets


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
        elif len(places) > 1 and not len(offsets) and (places == places[0]).all():
            self._tally.warn(
                "The cloud puts all sensors in one place. Fill in x, y, z, or set array.offsets."
            )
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
        if len(points) == self._given_count and (indices < 0).any():
            # The settings give the places, so the cloud's may be junk.
            return np.arange(len(points))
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
