import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.messages.array_cloud import (
    FIELD_NAMES,
    cloud_attributes,
    cloud_data,
    decode_cloud,
)
from magnetic_array_mapping.limits import MAX_SENSORS

from .. import ros_messages as ros

DATATYPES = {"i2": 3, "i4": 5, "f4": 7, "f8": 8}


def unpacked(message):
    cloud_format, payload = decode_cloud(message)
    return cloud_format.unpack([payload])[0]


@given(
    names=st.permutations([*FIELD_NAMES, "temperature"]),
    kinds=st.lists(st.sampled_from(list(DATATYPES)), min_size=7, max_size=7),
    order=st.sampled_from("<>"),
    shape=st.tuples(st.integers(1, 3), st.integers(1, 4)),
    padding=st.tuples(st.integers(0, 3), st.integers(0, 5)),
)
def test_any_layout_gives_the_same_numbers(names, kinds, order, shape, padding):
    values = np.random.default_rng(0).integers(-999, 999, (*shape, 7))
    fields, offset = [], 0
    for name, kind in zip(names, kinds, strict=True):
        fields.append(ros.make("sensor_msgs/PointField", name, offset, DATATYPES[kind], 1))
        offset += int(kind[1]) + padding[0]

    def point(numbers):
        parts = [np.array(n, order + k).tobytes() for n, k in zip(numbers, kinds, strict=True)]
        return b"".join(part + bytes(padding[0]) for part in parts)

    rows = [b"".join(map(point, row)) + bytes(padding[1]) for row in values]
    data = np.frombuffer(b"".join(rows), np.uint8)
    message = ros.make(
        "sensor_msgs/PointCloud2",
        *(ros.header(0), *shape, fields, order == ">", offset, len(rows[0]), data, True),
    )
    columns = [names.index(name) for name in FIELD_NAMES]
    np.testing.assert_array_equal(unpacked(message), values.reshape(-1, 7)[:, columns])


@settings(max_examples=200)
@given(
    name=st.sampled_from(["height", "width", "point_step", "row_step", "offset", "datatype"]),
    value=st.integers(0, 80) | st.integers(0, 2**32 - 1),
    size=st.just(72) | st.integers(0, 72),
)
def test_wrong_sizes_are_refused_or_read_within_the_data(name, value, size):
    message = ros.cloud(0.0)
    setattr(message.fields[4] if name in ("offset", "datatype") else message, name, value)
    message.data = message.data[:size]
    try:
        points = unpacked(message)
    except MappingError as error:
        assert "cloud" in str(error) or str(MAX_SENSORS) in str(error)
    else:
        assert points.shape == (message.height * message.width, 6)
        assert len(points) * message.point_step <= size


def test_a_lidar_cloud_is_refused_with_its_fields():
    message = ros.cloud(0.0)
    del message.fields[3:]
    with pytest.raises(MappingError, match="bx by bz, and has: x y z"):
        decode_cloud(message)


def test_a_cloud_of_rclpy_decodes_like_one_of_rosbags():
    types = pytest.importorskip("sensor_msgs.msg")
    message = types.PointCloud2(**cloud_attributes(3, types.PointField))
    message.data = array.array("B", cloud_data(ros.OFFSETS, ros.readings_at(0.0)).tobytes())
    np.testing.assert_array_equal(unpacked(message), unpacked(ros.cloud(0.0)))
