from dataclasses import replace

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.bags import read_bags
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import board, paths
from magnetic_array_mapping.simulation.bag import START_TIME, write_bag
from magnetic_array_mapping.simulation.fields import KernelField

RNG = np.random.default_rng(0)
FRAMES = board.record(KernelField(RNG), paths.through(np.array([[0, 0], [1, 2]]), 11), RNG)


@pytest.mark.parametrize("storage, pose_every", [("mcap", 1), ("sqlite3", 4)])
def test_the_frames_come_back(tmp_path, storage, pose_every):
    write_bag(tmp_path / "bag", [replace(FRAMES, frame_id="world")], pose_every, storage)
    (frames,) = read_bags([tmp_path / "bag"], Settings(), Tally())
    for name in ("positions", "quaternions", "readings", "offsets"):
        np.testing.assert_allclose(getattr(frames, name), getattr(FRAMES, name), atol=1e-5)
    np.testing.assert_allclose(frames.times - START_TIME, FRAMES.times, atol=1e-6)
    assert frames.frame_id == "world"


def test_each_message_is_what_rosbags_would_serialise(tmp_path):
    write_bag(tmp_path / "bag", [FRAMES, replace(FRAMES, times=FRAMES.times + 2)])
    with AnyReader([tmp_path / "bag"]) as reader:
        assert reader.message_count == 45
        for each, _, data in reader.messages():
            message = reader.deserialize(data, each.msgtype)
            assert reader.typestore.serialize_cdr(message, each.msgtype) == data
        (qos,) = reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles
        assert qos.durability.name == "TRANSIENT_LOCAL"


def test_an_existing_folder_is_refused(tmp_path):
    with pytest.raises(MappingError, match="exists"):
        write_bag(tmp_path, [FRAMES])
