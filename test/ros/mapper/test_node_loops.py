"""A loop closes in the running node, from Odometry that does not say how it drifts."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2

from ...mapping.test_loops import two_laps
from ..rig import array_cloud, with_covariance


def test_the_published_path_is_closed_before_any_save_and_no_frame_is_lost(rig):
    survey = two_laps()
    frames = survey.recordings[0]
    frames = replace(frames, times=frames.times + 100, covariances=np.zeros((len(frames), 6, 6)))
    rig.start({"refine_poses": True, "keyframe.distance": 0, "iteration.max_rounds": 6})
    rig.connect({"pose": Odometry, "mag_array": PointCloud2})
    for row in range(len(frames)):
        rig.publish("pose", with_covariance(Odometry, frames, row))
        rig.publish("mag_array", array_cloud(frames, row))
    rig.wait_for(frames_posed=len(frames), keyframes=len(frames), pose_errors="drift")

    def ends_near_the_truth(path):
        end = path.poses[-1].pose.position if path.poses else None
        return end is not None and np.hypot(end.x, end.y) < 0.4 and len(path.poses) > 400

    assert np.linalg.norm(frames.positions[-1]) > 0.8  # the laps end at the origin
    rig.latest(Path, "magnetic_map/path", ends_near_the_truth)
