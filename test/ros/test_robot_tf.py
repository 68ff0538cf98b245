"""The node under a real tf2 whose localiser jumps, dies, or has another up axis."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")
pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS installation")

from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from magnetic_array_mapping import load_map

from .rig import array_cloud, header, transform
from .scene import FRAMES, KERNEL, drive, error_along_path, part


def send(rig, frames, error=None):
    """Without an `error`, which is the localiser's along x, the localiser says nothing."""
    for row in range(len(frames)):
        transforms = [transform(frames, row, "odom", "board")]
        if error is not None and (row % 5 == 0 or row == len(frames) - 1):
            link = TransformStamped(header=header(frames, row, "map"), child_frame_id="odom")
            link.transform.translation.x = error
            transforms.append(link)
        rig.publish("tf", TFMessage(transforms=transforms))
        rig.publish("mag_array", array_cloud(frames, row))


def start(rig, **parameters):
    rig.start(parameters, defaults=KERNEL)
    rig.connect({"tf": TFMessage, "mag_array": PointCloud2})


def test_a_pose_estimate_mends_the_map_and_a_dead_localiser_is_named(rig):
    start(rig)
    frames = drive()
    send(rig, part(frames, 0, 40), error=2.8)
    rig.wait_for(keyframes=40)
    send(rig, part(frames, 40, 45))
    send(rig, part(frames, 45, FRAMES), error=0.0)
    rig.wait_for(keyframes=FRAMES - 5, dropped__frames__pose_jump=5)
    assert "The pose jumps by 2.80 m" in rig.log

    send(rig, part(drive(start=frames.times[-1] + 0.1), 0, 5))
    rig.wait(lambda: "tf link from map to odom, which went silent" in rig.status["message"])
    assert "clocks" not in rig.status["message"]
    rig.stop()
    field_map = load_map(rig.map_folder)
    np.testing.assert_allclose(field_map.keyframes.positions[:40], frames.positions[:40], atol=1e-6)
    assert error_along_path(field_map) < 2


def test_the_z_up_frame_is_published_for_rviz(rig):
    start(rig, **{"pose.up_axis": "y"})
    send(rig, part(drive(), 0, 10), error=0.0)
    (link,) = rig.latest(TFMessage, "tf_static").transforms
    assert (link.header.frame_id, link.child_frame_id) == ("map", "map_z_up")
    assert link.transform.rotation.x == pytest.approx(-(0.5**0.5))
