"""A map, a grid or a path as ROS messages. A NumPy scalar in a float field is sent as 0: cast."""

from __future__ import annotations

import array
from collections.abc import Mapping

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Vector3
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ...arrays import Floats
from ...maps.grid import Grid, occupancy
from ...survey.keyframes import Trajectory

_FLOAT32_REACH = 8192.0  # metres; further out, a float32 is coarser than a millimetre


def time_message(seconds: float) -> Time:
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds) if 0 <= whole < 2**31 else Time()


def pose_message(position: Floats, quaternion: Floats) -> Pose:
    x, y, z = position.tolist()
    qx, qy, qz, qw = quaternion.tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def transform_message(position: Floats, quaternion: Floats) -> Transform:
    x, y, z = position.tolist()
    rotation = pose_message(position, quaternion).orientation
    return Transform(translation=Vector3(x=x, y=y, z=z), rotation=rotation)


def key_values(values: Mapping[str, object]) -> list[KeyValue]:
    return [KeyValue(key=key, value=str(value)) for key, value in values.items()]


def grid_message(
    header: Header, grid: Grid, values: Floats, scale: tuple[float, float], data_time: float
) -> OccupancyGrid:
    message = OccupancyGrid(header=header)
    message.info.map_load_time = time_message(data_time)
    message.info.resolution = float(grid.resolution)
    message.info.height, message.info.width = values.shape
    message.info.origin = pose_message(
        np.array([*grid.origin, grid.height], float), np.array([0.0, 0.0, 0.0, 1.0])
    )
    message.data = array.array("b", occupancy(values, grid.known, *scale).tobytes())
    return message


def scale_message(header: Header, grid: Grid) -> DiagnosticArray:
    """What cells 1 and 98 stand for. ROS has no other stamped message of named values.

    Programs read every value as a number, so the layer's name goes in `hardware_id`.
    """
    names = ("field_low", "field_high", "std_low", "std_high")
    values = dict(zip(names, map(float, (*grid.field_range, *grid.std_range)), strict=True))
    status = DiagnosticStatus(
        name="magnetic_map/scale",
        message="microtesla = low + (cell - 1) / 97 * (high - low)",
        hardware_id=grid.layer,
        values=key_values(values),
    )
    return DiagnosticArray(header=header, status=[status])


def cloud_message(header: Header, points: Floats, **columns: Floats) -> PointCloud2:
    """x, y, z are float32, which RViz needs, unless that would lose their precision."""
    is_far = len(points) > 0 and np.abs(points).max() > _FLOAT32_REACH
    layout = [(axis, "<f8" if is_far else "<f4") for axis in "xyz"]
    rows = np.zeros(len(points), layout + [(name, "<f4") for name in columns])
    fields, offset = [], 0
    for name, values in (*zip("xyz", points.T, strict=True), *columns.items()):
        rows[name] = values
        size = rows[name].itemsize
        datatype = PointField.FLOAT64 if size == 8 else PointField.FLOAT32
        fields.append(PointField(name=name, offset=offset, datatype=datatype, count=1))
        offset += size
    message = PointCloud2(header=header, height=1, width=len(rows), fields=fields, is_dense=True)
    message.point_step, message.row_step = rows.itemsize, rows.nbytes
    message.data = array.array("B", rows.tobytes())
    return message


def path_message(header: Header, path: Trajectory, most_poses: int) -> Path:
    """Evenly thinned, with the first and the last pose kept."""
    rows = np.linspace(0, len(path) - 1, min(len(path), most_poses)).round().astype(int)
    poses = [
        PoseStamped(
            header=Header(stamp=time_message(float(path.times[row])), frame_id=header.frame_id),
            pose=pose_message(path.positions[row], path.quaternions[row]),
        )
        for row in rows
    ]
    return Path(header=header, poses=poses)
