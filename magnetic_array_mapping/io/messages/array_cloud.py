"""The array message: a PointCloud2 with a point a sensor, and the fields x y z bx by bz."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import MappingError
from .standard import check_sensor_count, frame_of

FIELD_NAMES = ("x", "y", "z", "bx", "by", "bz")
_FORMATS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_FLOAT32 = 7


def cloud_data(offsets: Floats, readings: Floats) -> Any:
    """The `data` of clouds, as (..., 24 m) uint8, from (m, 3) metres and (..., m, 3) microtesla."""
    points = np.empty((*readings.shape[:-1], 6), "<f4")
    points[..., :3] = offsets
    points[..., 3:] = readings * 1e-6
    return points.reshape(*readings.shape[:-2], -1).view(np.uint8)


def cloud_attributes(sensor_count: int, point_field: Callable[..., Any]) -> dict[str, Any]:
    """A PointCloud2's attributes but `header` and `data`; `point_field` is the PointField class."""
    return {
        "height": 1,
        "width": sensor_count,
        "fields": [
            point_field(name=name, offset=4 * index, datatype=_FLOAT32, count=1)
            for index, name in enumerate(FIELD_NAMES)
        ],
        "is_bigendian": False,
        "point_step": 24,
        "row_step": 24 * sensor_count,
        "is_dense": False,
    }


def is_array_cloud(message: Any) -> bool:
    """False for a lidar's or a camera's cloud."""
    return set(FIELD_NAMES[3:]) <= {field.name for field in message.fields}


@dataclass(frozen=True, eq=False)
class CloudFormat:
    """All that a driver's clouds have in common, checked once."""

    frame: str
    point: np.dtype[Any]
    height: int
    width: int
    row_step: int

    @property
    def count(self) -> int:
        return self.height * self.width

    def unpack(self, payloads: Sequence[bytes]) -> Floats:
        """(N, count, 6) x, y, z, bx, by, bz; x, y, z are NaN if the cloud has none."""
        points: Any = np.ndarray(
            (len(payloads), self.height, self.width),
            self.point,
            b"".join(payloads),
            strides=(self.height * self.row_step, self.row_step, self.point.itemsize),
        )
        values = np.full((len(payloads), self.count, 6), np.nan)
        with np.errstate(invalid="ignore"):
            for name in self.point.names or ():
                values[..., FIELD_NAMES.index(name)] = points[name].reshape(len(payloads), -1)
        return values


def decode_cloud(message: Any) -> tuple[CloudFormat, bytes]:
    """Only checks and copies: the numbers are unpacked later, many clouds at a time."""
    cloud_format = _cloud_format(
        frame_of(message.header),
        tuple([(field.name, field.offset, field.datatype) for field in message.fields]),
        (message.height, message.width, message.point_step, message.row_step),
        message.is_bigendian,
    )
    size = cloud_format.height * cloud_format.row_step
    if len(message.data) < size:
        raise MappingError(
            f"The cloud has {len(message.data)} bytes of data, where its sizes call for {size}. "
            "Correct the driver."
        )
    return cloud_format, bytes(message.data)[:size]


@lru_cache(maxsize=256)
def _cloud_format(
    frame: str,
    fields: tuple[tuple[str, int, int], ...],
    sizes: tuple[int, int, int, int],
    is_bigendian: bool,
) -> CloudFormat:
    height, width, point_step, row_step = sizes
    ours = {name: (offset, kind) for name, offset, kind in fields if name in FIELD_NAMES}
    if not set(FIELD_NAMES[3:]) <= set(ours):
        names = " ".join(name for name, _, _ in fields) or "none"
        raise MappingError(f"The cloud needs the fields bx by bz, and has: {names}.")
    check_sensor_count(height * width)
    if not height * width:
        raise MappingError("The cloud has no points. Send a point a sensor.")
    try:
        order = ">" if is_bigendian else "<"
        point = np.dtype(
            {
                "names": list(ours),
                "formats": [order + _FORMATS[kind] for _, kind in ours.values()],
                "offsets": [offset for offset, _ in ours.values()],
                "itemsize": point_step,
            }
        )
    except (KeyError, ValueError, OverflowError, TypeError):
        raise MappingError(
            f"The cloud's fields have an unknown datatype, or do not fit its point_step of "
            f"{point_step}. Correct the driver."
        ) from None
    # Drivers often leave row_step at 0, and with one row it means nothing.
    row_step = max(row_step if height > 1 else 0, width * point_step)
    return CloudFormat(frame, point, height, width, row_step)
