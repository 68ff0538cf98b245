"""Pose refinement in the running node, from Odometry alone."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import PointCloud2

from magnetic_array_mapping import load_map

from ..rig import array_cloud, with_covariance
from ..scene import DRIFT, REFINING, laps, path_error


@pytest.mark.parametrize("errors", ["independent", "drift"])
def test_the_covariance_tells_the_errors_and_the_corrected_path_is_published(rig, errors):
    frames = laps(errors)
    rig.start(REFINING)
    rig.connect({"pose": Odometry, "mag_array": PointCloud2})
    for row in range(len(frames)):
        rig.publish("pose", with_covariance(Odometry, frames, row))
        rig.publish("mag_array", array_cloud(frames, row))
    rig.wait_for(frames_posed=len(frames))
    assert rig.call("save").success
    rig.wait_for(keyframes=len(frames), settled=True, poses_refined=True, pose_errors=errors)

    stamp = rig.latest(OccupancyGrid, "magnetic_map").header.stamp
    path = rig.latest(Path, "magnetic_map/path", lambda message: message.header.stamp == stamp)
    points = [pose.pose.position for pose in path.poses]
    published = np.array([[point.x, point.y, point.z] for point in points])
    assert path_error(published) < 0.5 * path_error(frames.positions)
    saved = load_map(rig.map_folder)
    assert saved.path.positions == pytest.approx(published)
    assert saved.measured_path.positions == pytest.approx(frames.positions)
    if errors == "drift":
        assert saved.report["refinement"]["drift"]["position"] == pytest.approx(DRIFT, rel=0.4)
