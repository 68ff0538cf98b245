"""The running node on odometry over dipoles: the vector map, its loops, and map to odom."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from nav_msgs.msg import OccupancyGrid
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.simulation.odometry import Odometry

from ...vector_maps import DIPOLES
from ..rig import array_cloud, cloud_points, cloud_rows, pose_stamped

LAPS = paths.square_laps(3.0, 2, 400)


def marker_points(marker):
    start = marker.pose.position
    return np.array([[p.x + start.x, p.y + start.y] for p in marker.points])


def test_a_vector_map_has_components_arrows_and_a_verdict(rig):
    path = paths.lawnmower(3.0, 1.5, 0.5, 120)
    frames = record(DIPOLES, path, np.random.default_rng(0), offsets=3 * board_offsets(1, 2))
    rig.start({"model": "vector", "self_calibration": False}, defaults={"pose.topic": "pose"})
    rig.connect_array()
    rig.send(replace(frames, times=frames.times + 100))
    rig.wait_for(keyframes=120, settled=True, model="vector", verdict="unchecked")
    assert rig.status["verdict.1"].startswith("Verdict: unchecked.")

    stamp = rig.latest(OccupancyGrid, "magnetic_map").header.stamp
    cloud = rig.latest(PointCloud2, "magnetic_map/cloud", lambda m: m.header.stamp == stamp)
    points, rows = cloud_points(cloud), cloud_rows(cloud)
    inside = (np.abs(points[:, :2] - [1.5, 0.75]) < [1.5, 0.75]).all(axis=1)
    vectors = 1e6 * np.column_stack([rows[name] for name in ("bx", "by", "bz")])
    assert vectors[inside] == pytest.approx(DIPOLES.vectors(points[inside]), abs=1.0)

    arrows = rig.latest(MarkerArray, "magnetic_map/arrows", lambda m: m.markers[0].points)
    tails, tips = marker_points(arrows.markers[0]).reshape(-1, 6, 2).transpose(1, 0, 2)[:2]
    truth = DIPOLES.vectors(np.pad((tails + tips) / 2, [(0, 0), (0, 1)]))[:, :2]
    assert np.corrcoef((tips - tails).ravel(), (truth - truth.mean(axis=0)).ravel())[0, 1] > 0.7
    rig.stop()


@pytest.mark.parametrize("broadcast", [False, True])
def test_loops_close_and_are_published(rig, broadcast):
    if broadcast:
        pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS installation")
    rng = np.random.default_rng(0)
    field, times = DipoleField.under_floor(rng, (-3, -3), (3, 3)), 100 + np.arange(400) / 10
    odometry = Odometry(0.01, 0.005, gyro_bias=0.015).report(LAPS, times, rng)
    frames = replace(record(field, LAPS, rng, odometry, 3 * board_offsets(1, 2)), times=times)
    settings = {"model": "magnitude", "pose.errors": "drift", "tf.broadcast": broadcast}
    rig.start(settings, defaults={"pose.topic": "pose", "self_calibration": False})
    rig.connect_array()
    for row in range(len(frames)):
        pose = pose_stamped(frames, row)
        pose.header.frame_id = "odom"
        rig.publish("pose", pose)
        rig.publish("mag_array", array_cloud(frames, row))
        if row == 150:  # the first lap is mapped before any place is seen again
            rig.wait_for(frames_posed=151, keyframes_unsolved=0, loops=0)
    rig.wait(lambda: int(rig.status.get("loops", 0)) > 0 and rig.status["settled"] == "True")
    assert not [key for key in rig.status if key.startswith("dropped") and "travel" not in key]

    loops = rig.latest(MarkerArray, "magnetic_map/loops", lambda m: len(m.markers) == 3)
    markers = {marker.ns: marker for marker in loops.markers}
    assert markers["loops"].header.frame_id == ("map" if broadcast else "odom")
    assert np.abs(np.diff(marker_points(markers["loops"]).reshape(-1, 2, 2), axis=1)).max() > 0.3
    assert np.abs(marker_points(markers["closed"])).max(axis=1) == pytest.approx(1.5, abs=0.3)
    if broadcast:
        assert np.linalg.norm(odometry.positions[-1] - LAPS.positions[-1]) > 0.5
        assert in_map(rig, odometry.positions[-1]) == pytest.approx(LAPS.positions[-1], abs=0.15)
    else:
        assert not rig.node.count_publishers(f"{rig.namespace}/tf")
    rig.stop()


def in_map(rig, point):
    from tf2_msgs.msg import TFMessage

    heard = []
    rig.node.create_subscription(TFMessage, "tf", heard.append, 10)
    (link,) = rig.wait(lambda: heard)[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    move, turn = link.transform.translation, link.transform.rotation
    turned = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply(point)
    return turned + np.array([move.x, move.y, move.z])
