"""The tree against a real tf2: an importable one, or Debian's python3-tf2."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.bags.recording import open_recordings
from magnetic_array_mapping.io.messages import standard as messages
from magnetic_array_mapping.poses.batch import SECOND, Status
from magnetic_array_mapping.poses.transforms import TransformTree


def ask_tf2(transforms, lookups):
    job = json.dumps({"transforms": transforms, "lookups": lookups})
    for python in filter(Path.exists, map(Path, [sys.executable, "/usr/bin/python3"])):
        command = [python, Path(__file__).with_name("tf2_oracle.py")]
        result = subprocess.run(command, input=job, capture_output=True, text=True, timeout=60)
        if result.returncode != 77:
            assert result.returncode == 0, result.stderr
            return json.loads(result.stdout)
    return pytest.skip("no tf2: source ROS 2, or apt install python3-tf2")


def assert_agrees(transforms, pairs, stamps):
    tree = TransformTree(3600.0, Tally())
    for parent, child, pose, stamp in transforms:
        if stamp:
            tree.add(parent, child, tuple(pose), stamp, stamp)
        else:
            tree.add_static(parent, child, tuple(pose))
    answers = iter(ask_tf2(transforms, [(*pair, stamp) for pair in pairs for stamp in stamps]))
    for pair in pairs:
        theirs = [next(answers) for _ in stamps]
        ours = tree.lookup(*pair, np.array(stamps))
        found = ours.status == Status.FOUND
        assert found.tolist() == [pose is not None for pose in theirs]
        assert found.mean() > 0.5
        expected = np.array([pose for pose in theirs if pose])
        np.testing.assert_allclose(ours.positions[found], expected[:, :3], rtol=0, atol=1e-7)
        turn = Rotation.from_quat(ours.quaternions[found]).inv() * Rotation.from_quat(
            expected[:, 3:]
        )
        assert turn.magnitude().max() < 1e-7


def test_random_chains_agree_with_tf2():
    rng = np.random.default_rng(0)
    start = 1000 * SECOND  # ROS 1's binding passes times as floats, which are coarse at real dates

    def pose():
        turn = rng.normal(size=4)
        return [*rng.normal(size=3).tolist(), *(turn / np.linalg.norm(turn)).tolist()]

    transforms = [("base", "array", pose(), None), ("world", "map", pose(), None)]
    for link in [("map", "odom"), ("odom", "base"), ("base", "arm"), ("world", "camera")]:
        transforms += [(*link, pose(), start + int(t)) for t in rng.integers(0, 10 * SECOND, 60)]
    stamps = (start + rng.integers(-SECOND, 11 * SECOND, 300)).tolist()
    stamps += [each[3] + step for each in transforms[2:62] for step in (-1, 0, 1)]
    pairs = [("map", "array"), ("array", "map"), ("camera", "array"), ("arm", "array")]
    assert_agrees(transforms, pairs, stamps)


def test_a_recorded_tree_agrees_with_tf2(real_data):
    transforms = []
    with open_recordings([real_data / "bags/nav2_turtlebot.mcap"], Tally()) as (recording,):
        for topic in recording.topics(messages.TF_TYPES):
            for _, message in recording.messages([topic]):
                for each in message.transforms:
                    sample = messages.decode_pose(messages.TRANSFORM_TYPE, each)
                    stamp = sample.stamp if topic.name == "/tf" else None
                    transforms.append((sample.frame, sample.child_frame, sample.pose, stamp))
    # tf2 takes a second transform with the same stamp in some releases, and ignores it in others.
    transforms = list({(each[1], each[3]): each for each in reversed(transforms)}.values())[::-1]
    stamps = np.linspace(925 * SECOND, 1030 * SECOND, 500).astype(np.int64).tolist()
    assert_agrees(transforms, [("map", "imu_link"), ("odom", "left_wheel")], stamps)
