import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from std_msgs.msg import Header

from magnetic_array_mapping.ros.shared.map_messages import cloud_message, path_message, time_message
from magnetic_array_mapping.survey.keyframes import Trajectory

from ..rig import cloud_points, cloud_rows


@pytest.mark.parametrize(("northing", "size"), [(50.0, 16), (5_400_000.0, 28)])
def test_a_cloud_keeps_millimetres_also_at_utm_coordinates(northing, size):
    points = np.array([[1.0, northing + 0.001, 2.0], [3.0, northing, 4.0]])
    message = cloud_message(Header(), points, mean=np.array([5.0, 6.0]))
    assert message.point_step == size
    assert np.abs(cloud_points(message) - points).max() < 1e-4
    assert cloud_rows(message)["mean"].tolist() == [5.0, 6.0]


def test_a_long_path_is_thinned_and_keeps_its_ends():
    times = np.arange(1000.0)
    path = Trajectory(times, np.outer(times, [1, 0, 0]), np.eye(4)[[3] * 1000], times == 0)
    poses = path_message(Header(frame_id="odom"), path, most_poses=4).poses
    assert [pose.pose.position.x for pose in poses] == [0, 333, 666, 999]
    assert (poses[1].header.stamp.sec, poses[1].header.frame_id) == (333, "odom")


def test_times_that_a_stamp_cannot_hold_become_zero():
    assert (time_message(1.25).sec, time_message(1.25).nanosec) == (1, 250_000_000)
    assert time_message(-5.0) == time_message(1e12) == time_message(0.0)
