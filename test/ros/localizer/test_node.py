"""The real node over DDS. The array sits ahead of the body, and is turned."""

import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Empty

from magnetic_array_mapping import save_map
from magnetic_array_mapping.poses.batch import Poses
from magnetic_array_mapping.simulation.driving import odometry_along
from magnetic_array_mapping.simulation.paths import Path, through

from ...localization.floor import LAP, along, atlas
from ..rig import array_cloud, grid_cells, pose_stamped, with_covariance
from ..test_launch import PACKAGE, installed_packages

NODE = [sys.executable, "-m", f"{PACKAGE}.ros.localizer.main", "--ros-args"]
HAS_TF = find_spec("tf2_ros") is not None
MOUNT = (0.3, 0.1, 0.0, 0.0, 0.0, 0.6, 0.8)
BODY = through(np.array(LAP[:2]), 200)


def recording():
    """The array's readings with the body's odometry, and with its true poses."""
    array = Poses(BODY.positions, BODY.quaternions, np.zeros(1, int)) @ Poses.repeated(MOUNT, 1)
    frames = along(Path(array.positions, array.quaternions))
    frames = replace(frames, times=frames.times + 100)
    odometry = odometry_along(BODY, frames.times, np.random.default_rng(0))
    return [
        replace(frames, positions=p.positions, quaternions=p.quaternions) for p in (odometry, BODY)
    ]


def watch(rig):
    """Make rig.status the localizer's."""

    def note(message):
        for status in message.status:
            if f"/{status.name}" == f"{rig.namespace}/magnetic_localizer":
                rig.status = {entry.key: entry.value for entry in status.values}

    rig.node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)


def tf_buffer(rig):
    from tf2_msgs.msg import TFMessage
    from tf2_ros import Buffer

    buffer = Buffer()
    rig.node.create_subscription(
        TFMessage, "tf", lambda m: [buffer.set_transform(t, "") for t in m.transforms], 100
    )
    return buffer


def send(rig, frames):
    total = int(rig.status["frames_localized"]) + len(frames)
    for row in range(len(frames)):
        pose = pose_stamped(frames, row)
        pose.header.frame_id = "odom"
        rig.publish("pose", pose)
        rig.publish("mag_array", array_cloud(frames, row))
    rig.wait_for(frames_localized=total)


def xy(point):
    return np.array([point.x, point.y])


def test_it_follows_amcls_conventions(rig):
    save_map(atlas().field_map, rig.map_folder, picture=False)
    frames, true = recording()
    values = {"localization.map": rig.map_folder, "localization.tf_broadcast": HAS_TF}
    values |= {"pose.topic": "pose", "array.position": list(MOUNT[:3])}
    values |= {"array.orientation": list(MOUNT[3:]), "map_frame": "map"}
    words = [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]
    watch(rig)
    buffer, poses, clouds = HAS_TF and tf_buffer(rig), [], []
    rig.node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", poses.append, 10)
    rig.node.create_subscription(PoseArray, "particlecloud", clouds.append, qos_profile_sensor_data)
    search = rig.node.create_client(Empty, "reinitialize_global_localization")
    rig.run([*NODE, "-r", f"__ns:={rig.namespace}", "-r", "/tf:=tf", *words])
    rig.connect({"pose": PoseStamped, "mag_array": PointCloud2})
    rig.connect({"initialpose": PoseWithCovarianceStamped})
    cells, centres = grid_cells(rig.latest(OccupancyGrid, "magnetic_localizer/map"))
    known = cells > 0
    assert np.corrcoef(cells[known], atlas().field_map.mean(centres[known]))[0, 1] > 0.97

    send(rig, frames.part(slice(10)))
    assert rig.status["status"] == "searching" and not poses
    assert not (HAS_TF and buffer.can_transform("map", "odom", Time()))

    send(rig, frames.part(slice(10, 180)))
    latest = rig.latest(PoseWithCovarianceStamped, "amcl_pose")
    assert rig.latest(String, "magnetic_localizer/status").data == "found"
    assert latest.header.frame_id == "map" and 0 < latest.pose.covariance[0] < 0.01
    assert np.abs(xy(latest.pose.pose.position) - BODY.positions[179, :2]).max() < 0.1
    assert abs(latest.pose.pose.orientation.z) == pytest.approx(BODY.quaternions[179, 2], abs=0.03)
    send(rig, frames.part([180]))
    rig.wait(lambda: clouds and len(clouds[-1].poses) and clouds[-1].header.stamp.nanosec > 5.9e8)
    particles = np.array([xy(pose.position) for pose in clouds[-1].poses])
    assert np.abs(particles.mean(axis=0) - BODY.positions[180, :2]).max() < 0.1
    if HAS_TF:
        link = buffer.lookup_transform("map", "odom", Time())
        assert Time.from_msg(link.header.stamp).nanoseconds / 1e9 == pytest.approx(104.6)
        shift, turn = link.transform.translation, link.transform.rotation
        link = Poses.repeated((shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w), 1)
        body = link @ Poses(frames.positions, frames.quaternions, np.zeros(1, int))
        assert np.abs(body.positions[180] - BODY.positions[180]).max() < 0.1

    rig.wait(search.service_is_ready)
    rig.wait(search.call_async(Empty.Request()).done)
    send(rig, frames.part([181]))
    assert rig.status["status"] == "searching"

    given = with_covariance(PoseWithCovarianceStamped, true, 182)
    rig.publish("initialpose", given)
    given.header.frame_id = "elsewhere"
    rig.publish("initialpose", given)
    rig.wait(lambda: "in 'elsewhere' is ignored" in rig.log)
    send(rig, frames.part([182]))
    latest = rig.latest(PoseWithCovarianceStamped, "amcl_pose")
    assert rig.status["status"] == "found"
    assert np.abs(xy(latest.pose.pose.position) - BODY.positions[182, :2]).max() < 0.03
    rig.stop()


def test_without_a_map_it_says_which_parameter_to_set(rig):
    rig.run(NODE)
    assert "localization.map" in rig.refusal()


def test_the_demo_finds_the_robot_and_completes_the_tf_tree(rig):
    installed_packages()
    watch(rig)
    buffer = tf_buffer(rig)
    words = ["rviz:=false", f"namespace:={rig.namespace}", "namespaced_tf:=true"]
    rig.run(["ros2", "launch", PACKAGE, "localize_demo.launch.py", *words])
    rig.wait_for(status="found")
    rig.wait(lambda: buffer.can_transform("map", "base_link", Time()))
    place = xy(buffer.lookup_transform("map", "base_link", Time()).transform.translation)
    pose = rig.latest(PoseWithCovarianceStamped, "amcl_pose").pose.pose
    assert (place > 0).all() and (place < [5.0, 3.2]).all()
    assert abs(pose.position.z) < 0.02  # of the body, below the board
    rig.stop()
    assert "process has died" not in rig.log
