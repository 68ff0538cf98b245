"""Simulated readings along the paths of real recordings, in a second bag beside each."""

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from magnetic_array_mapping import build_map
from magnetic_array_mapping.io.messages.standard import decode_pose
from magnetic_array_mapping.simulation.fields import KernelField
from magnetic_array_mapping.simulation.paths import Path

from .. import ros_messages as ros
from ..ros_messages import joined
from .writing import read, write

FIELD = KernelField(np.random.default_rng(0), length_scale=1.0)


def along(bag, topic, folder, message=ros.cloud):
    """A reading at the stamp and the log time of each pose on `topic`, and those poses."""
    with AnyReader([bag]) as reader:
        samples = {
            time: decode_pose(each.msgtype, reader.deserialize(data, each.msgtype))
            for each, time, data in reader.messages(reader.topics[topic].connections)
        }
    poses = np.array([sample.pose for sample in samples.values()])
    path = Path(poses[:, :3], poses[:, 3:])
    vectors, events = FIELD.vectors(path.sensor_positions(ros.OFFSETS)), []
    for (time, sample), readings in zip(samples.items(), vectors, strict=True):
        each = message(None, readings=readings)
        if hasattr(each, "header"):
            each.header.stamp.sec, each.header.stamp.nanosec = divmod(sample.stamp, 10**9)
        events.append((time / 1e9 - ros.EPOCH, "/mag", each))
    return [bag, write(folder / "readings", events)], path


@pytest.mark.parametrize(
    "name, topic, settings",
    [
        ("jackal_odometry.bag", "/jackal_velocity_controller/odom", {}),
        ("nav2_turtlebot.mcap", "/odom", {"pose.topic": "/odom"}),
        ("nav2_turtlebot.mcap", "/odom", {"map_frame": "odom"}),
    ],
)
def test_odometry_with_huge_or_zero_covariance_maps_the_field(
    real_data, tmp_path, name, topic, settings
):
    bags, path = along(real_data / "bags" / name, topic, tmp_path)
    kernel = {"kernel": {"length_scale": 1.0, "signal_std": 3.5, "noise_std": 0.05}}
    field_map = build_map(bags, settings | kernel | {"keyframe.distance": 0.2})
    assert field_map.frame_id == "odom"
    assert field_map.report["frames"] >= len(path) - 5
    error = field_map.mean(path.positions) - FIELD.magnitudes(path.positions)
    assert np.sqrt(np.mean(error**2)) < 0.1 * 3.5


def test_the_tf_chain_leads_to_the_localisers_own_poses(real_data, tmp_path):
    bags, path = along(real_data / "bags/nav2_turtlebot.mcap", "/amcl_pose", tmp_path)
    batches = read(bags, {"pose.covariance_topic": "/amcl_pose"})
    positions = joined(batches, "positions")
    assert batches[0].frame_id == "map"
    assert len(positions) >= len(path) - 5
    # AMCL dates its correction a second ahead, so tf lags behind its poses by one update.
    distances = np.linalg.norm(positions[:, None] - path.positions, axis=2).min(axis=1)
    assert np.median(distances) < 0.1
    assert (joined(batches, "covariances")[:, 0, 0] > 0).all()


def test_log_times_far_from_the_stamps_still_place_a_multi_array(real_data, tmp_path):
    def message(time, readings):
        return ros.multi_array(readings * 1e-6)

    bags, path = along(real_data / "bags/nav2_turtlebot.mcap", "/odom", tmp_path, message)
    settings = {"map_frame": "odom", "array.offsets": ros.OFFSETS.ravel().tolist()}
    batches = read(bags, settings)
    posed = Path(joined(batches, "positions"), joined(batches, "quaternions"))
    assert len(posed) >= len(path) - 5
    truth = FIELD.vectors(posed.sensor_positions(ros.OFFSETS))
    assert np.sqrt(np.mean((joined(batches, "readings") - truth) ** 2)) < 0.05
