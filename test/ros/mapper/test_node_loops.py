"""A loop closes in the running node, from Odometry that does not say how it drifts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ...mapping.test_loops import two_laps
from ..rig import array_cloud, with_covariance


def drive_two_laps(rig, **parameters):
    frames = two_laps().recordings[0]
    frames = replace(frames, times=frames.times + 100, covariances=np.zeros((len(frames), 6, 6)))
    rig.start({"keyframe.distance": 0, "iteration.max_rounds": 6} | parameters)
    rig.connect({"pose": Odometry, "mag_array": PointCloud2})
    for row in range(len(frames)):
        odometry = with_covariance(Odometry, frames, row)
        odometry.header.frame_id = "odom"
        rig.publish("pose", odometry)
        rig.publish("mag_array", array_cloud(frames, row))
    rig.wait_for(frames_posed=len(frames), keyframes=len(frames), pose_errors="drift")
    assert np.linalg.norm(frames.positions[-1]) > 0.8  # the laps end at the origin
    return frames


def test_the_published_path_is_closed_before_any_save_and_no_frame_is_lost(rig):
    drive_two_laps(rig)

    def ends_near_the_truth(path):
        end = path.poses[-1].pose.position if path.poses else None
        return end is not None and np.hypot(end.x, end.y) < 0.4 and len(path.poses) > 400

    rig.latest(Path, "magnetic_map/path", ends_near_the_truth)
    drawn = rig.latest(MarkerArray, "magnetic_map/loops", lambda m: len(m.markers) > 1)
    counts = {marker.ns: len(marker.points) for marker in drawn.markers}
    assert counts["loops"] == 2 * counts["closed"] > 0 and counts["measured_path"] > 400


def test_the_transform_carries_the_odometry_onto_the_closed_path(rig):
    pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS installation")
    from tf2_msgs.msg import TFMessage

    sent = []
    rig.node.create_subscription(TFMessage, "tf", lambda m: sent.extend(m.transforms), 10)
    end = drive_two_laps(rig, **{"tf.broadcast": True}).positions[-1]

    def ends_near_the_truth():
        shift, turn = sent[-1].transform.translation, sent[-1].transform.rotation
        turned = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply(end)
        return np.hypot(turned[0] + shift.x, turned[1] + shift.y) < 0.4

    rig.wait(lambda: sent and ends_near_the_truth())
    assert (sent[-1].header.frame_id, sent[-1].child_frame_id) == ("map", "odom")
    assert rig.latest(Path, "magnetic_map/path").header.frame_id == "map"
