"""The ways in which readings, poses and time reach the running node."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import MagneticField, PointCloud2
from std_msgs.msg import Float32MultiArray, String

from magnetic_array_mapping import load_map
from magnetic_array_mapping.ros.mapper.outputs import LATCHED
from magnetic_array_mapping.ros.shared.map_messages import time_message
from magnetic_array_mapping.simulation.paths import Path

from ..rig import NODE, array_cloud, header, pose_stamped, transform, with_covariance
from ..scene import FRAMES, OFFSETS, drive, error_along_path, part

# On a busy machine DDS may resend part of a burst seconds later, which would split a frame.
PATIENT = {"input.group_tolerance": 10}
LAYOUT = {
    "array": {
        "offsets": OFFSETS.ravel().tolist(),
        "rotations": [0, 0, 0, 1.0] * 6,
        "frame": "board",
    }
}
BEST_EFFORT = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)


def field_message(frames, row, sensor):
    message = MagneticField(header=header(frames, row, f"mag{sensor}"))
    vector = message.magnetic_field
    vector.x, vector.y, vector.z = (frames.readings[row, sensor] * 1e-6).tolist()
    return message


def saved_map(rig):
    rig.stop()
    field_map = load_map(rig.map_folder)
    assert error_along_path(field_map) < 0.4
    return field_map


def test_a_topic_for_each_sensor_with_odometry_that_comes_late(rig):
    topics = [f"mag{sensor}" for sensor in range(len(OFFSETS))]
    rig.start({"input.topics": topics, "pose.max_wait": 600, **LAYOUT, **PATIENT})
    rig.connect({"pose": Odometry, **dict.fromkeys(topics, MagneticField)})
    frames = drive()
    for row in range(FRAMES):
        for sensor, topic in enumerate(topics):
            rig.publish(topic, field_message(frames, row, sensor))
    rig.wait_for(frames_waiting=FRAMES)
    rig.wait(lambda: "Waiting for poses on pose" in rig.log)
    for row in range(FRAMES):
        rig.publish("pose", with_covariance(Odometry, frames, row))
    rig.wait_for(readings_used=6 * FRAMES)
    assert saved_map(rig).keyframes.covariances[:, 0, 0] == pytest.approx(4e-4)


def test_one_topic_for_all_sensors_with_transform_messages(rig):
    rig.start(LAYOUT | PATIENT)
    rig.connect({"pose": TransformStamped, "mag_array": MagneticField})
    frames = drive()
    for row in range(FRAMES):
        rig.publish("pose", transform(frames, row, "map", ""))
        for sensor in range(len(OFFSETS)):
            rig.publish("mag_array", field_message(frames, row, sensor))
    rig.wait_for(readings_used=6 * FRAMES)
    assert saved_map(rig).report["sensors"] == 6


def test_unstamped_arrays_take_the_simulated_time_of_their_receipt(rig):
    rig.start({"input.unit": "uT", "use_sim_time": True, **LAYOUT}, "-r", "/clock:=clock")
    rig.connect({"pose": PoseStamped, "mag_array": Float32MultiArray, "clock": Clock})
    frames = drive()
    rig.wait(lambda: "nothing has come on /clock" in rig.log)
    rig.publish("clock", Clock(clock=time_message(float(frames.times[50]))))
    rig.wait(lambda: rig.status and "/clock" not in rig.status["message"])
    for row in (40, 50, 60):
        pose = pose_stamped(frames, 50).pose
        rig.publish("pose", PoseStamped(header=header(frames, row, "map"), pose=pose))
    rig.publish("mag_array", Float32MultiArray(data=frames.readings[50].ravel().tolist()))
    rig.wait_for(readings_used=6)
    rig.stop()
    keyframes = load_map(rig.map_folder).keyframes
    assert keyframes.times[0] == pytest.approx(frames.times[50], abs=0.002)
    assert keyframes.magnitudes[0] == pytest.approx(np.linalg.norm(frames.readings[50], axis=1))


def test_best_effort_publishers_connect_also_after_a_reliable_one(rig):
    rig.start()
    reliable = rig.node.create_publisher(PointCloud2, "mag_array", 10)
    rig.wait(reliable.get_subscription_count)
    rig.wait(lambda: "PointCloud2, reliable" in rig.log)
    rig.connect({"pose": PoseStamped, "mag_array": PointCloud2}, BEST_EFFORT)
    rig.send(drive())
    rig.wait(lambda: int(rig.status["keyframes"]) > FRAMES / 2)  # best effort may lose some


def test_a_paused_replay_loses_nothing_and_a_loop_adds_nothing(rig):
    rig.start({"use_sim_time": True, "pose.max_wait": 0.5}, "-r", "/clock:=clock")
    rig.connect({"pose": PoseStamped, "mag_array": PointCloud2, "clock": Clock})
    frames = drive()
    rig.wait(lambda: "/clock" in rig.status["message"])
    rig.publish("clock", Clock(clock=time_message(110.0)))
    rig.wait(lambda: "/clock" not in rig.status["message"])
    rig.send(part(frames, 0, 50))
    rig.publish("mag_array", array_cloud(frames, 50))
    rig.wait_for(frames_waiting=1, settled=True)  # settling takes longer than pose.max_wait
    rig.publish("pose", pose_stamped(frames, 50))
    rig.send(part(frames, 51, FRAMES))
    rig.wait_for(keyframes=FRAMES)

    rig.publish("clock", Clock(clock=time_message(100.0)))
    rig.wait(lambda: "jumped back" in rig.log)
    rig.send(frames)
    rig.wait_for(frames_posed=2 * FRAMES, dropped__frames__replayed=FRAMES)
    assert len(saved_map(rig).keyframes) == FRAMES


def test_the_log_names_the_missing_topic_the_wrong_type_and_the_unit(rig):
    rig.start()
    rig.node.create_publisher(MagneticField, "imu/mag", 10)
    wrong = rig.node.create_publisher(String, "pose", 10)
    for words in ("mag_array has no publisher", "imu/mag", "pose is a std_msgs/msg/String"):
        rig.wait(lambda words=words: words in rig.log)
    rig.wait(lambda: rig.status.get("level") == DiagnosticStatus.WARN)
    assert not rig.call("save").success

    rig.node.destroy_publisher(wrong)
    rig.connect_array()
    frames = drive()
    rig.send(replace(frames, readings=frames.readings * 1e4))  # gauss, where tesla is expected
    rig.wait(lambda: any("input.unit" in text for text in map(str, rig.status.values())))
    assert "input.unit" in rig.log


def test_poses_from_tf_with_a_mount_and_a_covariance_topic(rig):
    pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS installation")
    from tf2_msgs.msg import TFMessage

    rig.start({"pose.topic": "", "pose.covariance_topic": "amcl_pose", "pose.max_wait": 600})
    rig.connect({"tf_static": TFMessage}, LATCHED)
    rig.connect({"tf": TFMessage, "mag_array": PointCloud2, "amcl_pose": PoseWithCovarianceStamped})
    frames, mount = drive(), np.array([[0.4, 0.1, 0.2]])
    positions = Path(frames.positions, frames.quaternions).sensor_positions(-mount)[:, 0]
    body = replace(frames, positions=positions)
    fixed = replace(frames, positions=mount, quaternions=None)
    rig.publish("tf_static", TFMessage(transforms=[transform(fixed, 0, "base_link", "board")]))
    rig.publish("mag_array", array_cloud(frames, 0))
    rig.wait(lambda: "Waiting for the transform from map to base_link" in rig.log)

    assert rig.call("reset").success  # the static transform must outlive it
    rig.publish("amcl_pose", with_covariance(PoseWithCovarianceStamped, body, 0))
    for row in range(FRAMES):
        rig.publish("tf", TFMessage(transforms=[transform(body, row, "map", "base_link")]))
        rig.publish("mag_array", array_cloud(frames, row))
    rig.wait(lambda: int(rig.status["keyframes"]) >= FRAMES - 5)  # /tf is read best effort
    keyframes = saved_map(rig).keyframes
    assert keyframes.positions[:, 2] == pytest.approx(0.0, abs=1e-9)
    assert keyframes.covariances[-1, 0, 0] == pytest.approx(4e-4)


def test_tf_without_tf2_ros_is_refused_with_the_remedy(rig):
    hidden = f"import runpy, sys; sys.modules['tf2_ros'] = None; runpy.run_module({NODE[-1]!r}, "
    rig.run([NODE[0], "-c", hidden + "run_name='__main__')"])
    assert "Install the ROS package tf2_ros_py, or set pose.topic" in rig.refusal()
