import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.messages import standard as messages

from .. import ros_messages as ros


@given(count=st.integers(1, 8), skipped=st.integers(0, 4), by_axis=st.booleans())
def test_a_multi_array_follows_its_layout(count, skipped, by_axis):
    vectors = np.arange(3.0 * count).reshape(count, 3)
    sent = vectors.T if by_axis and count != 3 else vectors  # 3 x 3 is a sensor a row
    message = ros.multi_array(np.r_[[-1] * skipped, sent.ravel()], 32, sent.shape, skipped)
    np.testing.assert_array_equal(messages.decode_multi_array(message), vectors)


@given(st.lists(st.floats(), min_size=7, max_size=7), st.lists(st.floats(), min_size=3, max_size=3))
def test_no_numbers_in_messages_give_a_pose_that_is_not_finite(pose, reading):
    rig = ros.Rig()
    odd = ros.tf(ros.transform(0.5, "map", "base_link", pose[:3], pose[3:]))
    events = [(0.5, "/tf", odd), (0.4, "/mag", ros.field(0.4, "base_link", reading))]
    (frames,) = rig.play(ros.tf_events([0.0, 1.0]) + events)
    assert np.isfinite(frames.positions).all()
    assert np.linalg.norm(frames.quaternions) == pytest.approx(1.0)


def test_stamps_keep_their_nanoseconds():
    assert messages.stamp_of(ros.header(1e-9)) == ros.EPOCH * 10**9 + 1


def sample(inner_time, inner_frame):
    status = ros.make("board/Status", 20.0, ros.field(inner_time, inner_frame, [1e6, 2e6, 3e6]))
    return ros.make("board/Sample", ros.header(1.0, "/outer"), status)


@pytest.mark.parametrize("path", ["status.mag", "status.mag.magnetic_field"])
def test_the_nearest_header_stamps_a_nested_field(path):
    decode, vector = messages.decode_nested_fields, (1.0, 2.0, 3.0)
    assert decode(sample(2.0, "inner"), path) == [(ros.nanoseconds(2.0), "inner", vector)]
    assert decode(sample(None, ""), path) == [(ros.nanoseconds(1.0), "outer", vector)]


@pytest.mark.parametrize("path", ["state.mag", "status", "status.temperature", "status.0", "."])
def test_a_wrong_field_path_is_named(path):
    with pytest.raises(MappingError, match=r"input\.field"):
        messages.decode_nested_fields(sample(0.0, ""), path)


def test_messages_of_rclpy_decode_like_those_of_rosbags():
    odometry = pytest.importorskip("nav_msgs.msg").Odometry(child_frame_id="/base_link")
    odometry.header.stamp.sec, odometry.header.frame_id = ros.EPOCH, "map"
    odometry.pose.pose.position.x, odometry.pose.pose.position.y = 1.0, 2.0
    odometry.pose.covariance = np.eye(6).ravel() * 0.01
    name = "nav_msgs/msg/Odometry"
    assert messages.decode_pose(name, odometry) == messages.decode_pose(
        name, ros.pose("Odometry", 0)
    )

    floats = pytest.importorskip("std_msgs.msg").Float32MultiArray(data=[1.0, 2.0, 3.0])
    assert messages.decode_multi_array(floats).tolist() == [[1.0, 2.0, 3.0]]
