"""Reads standard ROS messages by attribute, so rclpy and rosbags objects decode alike."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...errors import MappingError
from ...limits import MAX_SENSORS
from ...poses.batch import SECOND
from ...poses.sample import PoseSample
from ...poses.transforms import TransformTree

CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"
FIELD_TYPE = "sensor_msgs/msg/MagneticField"
VECTOR_TYPE = "geometry_msgs/msg/Vector3Stamped"  # what older drivers publish, and much else
SENSOR_TYPES = (FIELD_TYPE, VECTOR_TYPE)
MULTI_ARRAY_TYPES = ("std_msgs/msg/Float32MultiArray", "std_msgs/msg/Float64MultiArray")
READING_TYPES = (CLOUD_TYPE, FIELD_TYPE, *MULTI_ARRAY_TYPES)
COVARIANCE_TYPES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseWithCovarianceStamped")
TRANSFORM_TYPE = "geometry_msgs/msg/TransformStamped"
POSE_TYPES = (*COVARIANCE_TYPES, "geometry_msgs/msg/PoseStamped", TRANSFORM_TYPE)
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

FieldSample = tuple[int, str, tuple[float, float, float]]
"""Stamp (0 if there is none), frame and vector."""


class FieldBatch(NamedTuple):
    """Many messages of single sensors, as columns."""

    stamps: Ints
    receipts: Ints
    topics: Ints
    frames: Ints
    """Indices of `frame_names`."""
    frame_names: list[str]
    vectors: Floats


def stamp_of(header: Any) -> int:
    stamp = header.stamp
    return int(stamp.sec * SECOND + stamp.nanosec)


def frame_of(header: Any) -> str:
    return str(header.frame_id.lstrip("/"))


def has_header(message: Any) -> bool:
    """A driver's own `header` may be anything."""
    header = getattr(message, "header", None)
    return hasattr(header, "frame_id") and hasattr(getattr(header, "stamp", None), "nanosec")


def _is_vector(value: Any) -> bool:
    return all(isinstance(getattr(value, axis, None), (int, float)) for axis in "xyz")


def _pose(position: Any, rotation: Any) -> tuple[float, ...]:
    return (position.x, position.y, position.z, rotation.x, rotation.y, rotation.z, rotation.w)


def decode_pose(type_name: str, message: Any) -> PoseSample:
    covariance = None
    if type_name == TRANSFORM_TYPE:
        pose = _pose(message.transform.translation, message.transform.rotation)
    elif type_name in COVARIANCE_TYPES:
        pose = _pose(message.pose.pose.position, message.pose.pose.orientation)
        covariance = np.asarray(message.pose.covariance, float).tolist()
    elif type_name in POSE_TYPES:
        pose = _pose(message.pose.position, message.pose.orientation)
    else:
        raise MappingError(f"{type_name} is not a pose. Use one of {', '.join(POSE_TYPES)}.")
    child = getattr(message, "child_frame_id", "").lstrip("/")
    return PoseSample(stamp_of(message.header), frame_of(message.header), child, pose, covariance)


def add_transform(
    tree: TransformTree, transform: Any, is_static: bool, receipt_time: float
) -> None:
    """Put one TransformStamped of /tf or /tf_static into `tree`."""
    parent, child = frame_of(transform.header), transform.child_frame_id.lstrip("/")
    pose = _pose(transform.transform.translation, transform.transform.rotation)
    if is_static:
        tree.add_static(parent, child, pose)
    else:
        receipt = round(receipt_time * SECOND)
        tree.add(parent, child, pose, stamp_of(transform.header) or receipt, receipt)


def decode_field(message: Any) -> FieldSample:
    """A MagneticField, or a Vector3Stamped."""
    header, vector = message.header, getattr(message, "magnetic_field", None) or message.vector
    return stamp_of(header), frame_of(header), (vector.x, vector.y, vector.z)


def decode_nested_fields(message: Any, path: str) -> list[FieldSample]:
    """The MagneticField or Vector3 at a dotted path, or a list of them.

    The nearest header on the way stands in for a stamp or frame that they lack.
    """
    stamp, frame, node = 0, "", message
    for name in path.split("."):
        if has_header(node):
            stamp, frame = stamp_of(node.header) or stamp, frame_of(node.header) or frame
        try:
            node = node[int(name)] if name.isdecimal() else getattr(node, name)
        except (AttributeError, IndexError, TypeError):
            raise MappingError(
                f"The message has no '{name}' for input.field = {path}. Correct that setting."
            ) from None
    items = node if isinstance(node, list) else [node]
    check_sensor_count(len(items))
    samples = []
    for item in items:
        if _is_vector(getattr(item, "magnetic_field", None)) and has_header(item):
            own_stamp, own_frame, vector = decode_field(item)
            samples.append((own_stamp or stamp, own_frame or frame, vector))
        elif _is_vector(item):
            samples.append((stamp, frame, (item.x, item.y, item.z)))
        else:
            raise MappingError(
                f"input.field = {path} leads to a {type(item).__name__}. Point it at a "
                "MagneticField, a Vector3, or a list of either."
            )
    return samples


def decode_multi_array(message: Any) -> Floats:
    """(m, 3) vectors: a sensor after a sensor, or an axis after an axis if laid out as 3 x m."""
    size = max(len(message.data) - message.layout.data_offset, 0)
    check_sensor_count(size // 3)
    if size == 0 or size % 3:
        raise MappingError(
            f"The array holds {size} numbers. Send bx, by, bz for each sensor, and NaN for a "
            "missing one."
        )
    with np.errstate(invalid="ignore"):
        values = np.array(message.data[message.layout.data_offset :], float)
    sizes = [dimension.size for dimension in message.layout.dim]
    if len(sizes) > 1 and sizes[0] == 3 and sizes[-1] != 3:
        return values.reshape(3, -1).T
    return values.reshape(-1, 3)


def check_sensor_count(count: int) -> None:
    if count > MAX_SENSORS:
        raise MappingError(
            f"The input has {count} sensors, and the limit is {MAX_SENSORS}. Check input.topic."
        )
