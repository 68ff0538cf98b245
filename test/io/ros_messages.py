"""ROS messages for tests, as rosbags objects, and a simulated robot whose poses are known."""

from functools import cache

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.messages.array_cloud import cloud_attributes, cloud_data
from magnetic_array_mapping.io.messages.intake import Intake
from magnetic_array_mapping.io.messages.standard import add_transform
from magnetic_array_mapping.poses.transforms import TransformTree
from magnetic_array_mapping.settings import Settings

EPOCH = 1_780_000_000
OFFSETS = np.array([[0.1, 0.0, 0.0], [0.0, 0.2, 0.0], [-0.3, 0.1, 0.05]])
UPRIGHT = (0.0, 0.0, 0.0, 1.0)
DRIVER_TYPES = {
    "board/msg/Status": "float32 temperature\nsensor_msgs/MagneticField mag",
    "board/msg/Sample": "std_msgs/Header header\nboard/Status status",
    "board/msg/Samples": "std_msgs/Header header\nsensor_msgs/MagneticField[] sensors",
}


@cache
def store(ros1=False):
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    extra = {"tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms"}
    for name, text in (DRIVER_TYPES | extra).items():
        types.register(get_types_from_msg(text, name))
    return types


def make(name, *values, **named):
    return store().types[name.replace("/", "/msg/")](*values, **named)


def nanoseconds(time):
    return EPOCH * 10**9 + round(time * 1e9)


def header(time, frame=""):
    """`time` counts from EPOCH; None is a zero stamp."""
    stamp = (0, 0) if time is None else divmod(nanoseconds(time), 10**9)
    return make("std_msgs/Header", make("builtin_interfaces/Time", *stamp), frame)


def yaw(angle):
    return Rotation.from_rotvec(np.multiply.outer(angle, [0, 0, 1])).as_quat()


def position_at(time):
    """The robot drives straight while it turns evenly, so that interpolation is exact."""
    return np.multiply.outer(time, [0.5, -0.2, 0.0]) + np.array([1.0, 2.0, 0.0])


def rotation_at(time):
    return yaw(0.3 * np.asarray(time))


def readings_at(time):
    """(..., 3, 3) microtesla that name their sensor and their time."""
    return np.add.outer(time, 10.0 + np.arange(9.0).reshape(3, 3) * 4)


def vector(values, kind="Vector3"):
    return make(f"geometry_msgs/{kind}", *map(float, values))


def transform(time, parent, child, position=None, rotation=None):
    """The robot's own pose, unless a position is given."""
    if position is None:
        position, rotation = position_at(time), rotation_at(time)
    rotation = vector(UPRIGHT if rotation is None else rotation, "Quaternion")
    inner = make("geometry_msgs/Transform", vector(position), rotation)
    return make("geometry_msgs/TransformStamped", header(time, parent), child, inner)


def tf(*transforms):
    return make("tf2_msgs/TFMessage", list(transforms))


def pose(kind, time, frame="map", child="base_link", variances=(0.01,) * 6, position=None):
    if kind == "TransformStamped":
        return transform(time, frame, child, position)
    point = vector(position_at(time) if position is None else position, "Point")
    rotation = vector(rotation_at(time) if position is None else UPRIGHT, "Quaternion")
    plain = make("geometry_msgs/Pose", point, rotation)
    if kind == "PoseStamped":
        return make("geometry_msgs/PoseStamped", header(time, frame), plain)
    covariance = np.diag(np.array(variances, float)).ravel()
    uncertain = make("geometry_msgs/PoseWithCovariance", plain, covariance)
    if kind == "PoseWithCovarianceStamped":
        return make(f"geometry_msgs/{kind}", header(time, frame), uncertain)
    twist = make("geometry_msgs/Twist", vector([0, 0, 0]), vector([0, 0, 0]))
    twist = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
    return make("nav_msgs/Odometry", header(time, frame), child, uncertain, twist)


def cloud(time, frame="base_link", sensors=(0, 1, 2), readings=None):
    sensors = list(sensors)
    readings = readings_at(time) if readings is None else readings
    return make(
        "sensor_msgs/PointCloud2",
        header=header(time, frame),
        data=cloud_data(OFFSETS[sensors], readings[sensors]),
        **cloud_attributes(len(sensors), store().types["sensor_msgs/msg/PointField"]),
    )


def field(time, frame, microtesla):
    tesla = vector(np.multiply(microtesla, 1e-6))
    return make("sensor_msgs/MagneticField", header(time, frame), tesla, np.zeros(9))


def multi_array(values, bits=64, sizes=(), data_offset=0):
    dimensions = [make("std_msgs/MultiArrayDimension", "", size, 0) for size in sizes]
    layout = make("std_msgs/MultiArrayLayout", dimensions, data_offset)
    return make(f"std_msgs/Float{bits}MultiArray", layout, np.ravel(values).astype(f"float{bits}"))


def joined(batches, name):
    values = np.concatenate([getattr(batch, name) for batch in batches])
    return values - EPOCH if name == "times" else values


def assert_follows_robot(batches, times):
    """The frames are those of `times`, with the robot's poses and each sensor's readings."""
    np.testing.assert_allclose(joined(batches, "times"), times, atol=1e-6)
    np.testing.assert_allclose(joined(batches, "positions"), position_at(times), atol=1e-6)
    turned = Rotation.from_quat(joined(batches, "quaternions"))
    assert (turned.inv() * Rotation.from_quat(rotation_at(times))).magnitude().max() < 1e-6
    np.testing.assert_allclose(joined(batches, "readings"), readings_at(times), atol=1e-4)
    np.testing.assert_allclose(batches[-1].offsets, OFFSETS, atol=1e-6)


class Rig:
    """An intake that is fed as the node feeds it."""

    def __init__(self, settings=None, **options):
        self.settings = Settings().updated(settings or {})
        self.tally, pose = Tally(), self.settings.pose
        self.tree = TransformTree(pose.max_gap, self.tally, pose.metres_per_unit)
        self.intake = Intake(self.settings, self.tally, self.tree, **options)
        self.batches = []

    def send(self, time, topic, message):
        name, receipt = message.__msgtype__, EPOCH + time
        if topic.startswith("/tf"):
            for each in message.transforms:
                add_transform(self.tree, each, topic == "/tf_static", receipt)
        elif topic == "/pose":
            self.intake.add_pose(name, message, receipt)
        elif topic == "/covariance":
            self.intake.add_covariance(name, message, receipt)
        else:
            self.intake.add_reading(topic, name, message, receipt)

    def pop(self, time):
        self.batches += self.intake.pop(None if time is None else EPOCH + time)
        return self.batches

    def play(self, events, every=1, flush=True):
        """`events` are (receipt time, topic, message); a pop follows each `every` of them."""
        for count, event in enumerate(sorted(events, key=lambda event: event[0]), 1):
            self.send(*event)
            if count % every == 0:
                self.pop(event[0])
        return self.pop(None) if flush else self.batches

    def dropped(self, unit="frames"):
        return self.tally.dropped().get(unit, {})


def tf_events(times, parent="map", child="base_link", delay=0.0):
    return [(time + delay, "/tf", tf(transform(time, parent, child))) for time in times]


def cloud_events(times, topic="/mag_array", **options):
    return [(time, topic, cloud(time, **options)) for time in times]


def static_event(parent, child, position=(0, 0, 0), rotation=None, time=0.0):
    return (time, "/tf_static", tf(transform(None, parent, child, position, rotation)))
