"""Single sensors' messages give the same frames in bulk as one by one."""

from importlib import metadata

import numpy as np
import pytest
from rosbags import rosbag1

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.bags import feed, ros1, storage
from magnetic_array_mapping.io.messages.intake import Intake

from .. import ros_messages as ros
from ..ros_messages import assert_follows_robot, joined
from .writing import CLOUDS, TF, TIMES, file_of, read, write

NAMES = ["m", "mag_2", "mag_sensor_10"]  # their lengths move the vector within the message
LONG = 0.1 + np.arange(160) / 20
POSES = ros.tf_events(np.arange(90) / 10)
STATIC = [ros.static_event("base_link", *each) for each in zip(NAMES, ros.OFFSETS, strict=True)]


def fields(is_shared, times=LONG, delay=0.0, make=ros.field):
    return [
        (
            time + delay + 0.03 * (2 - sensor),
            "/mag" if is_shared else f"/{name}",
            make(time + 0.002 * (sensor - 1), name, ros.readings_at(time)[sensor]),
        )
        for time in times
        for sensor, name in enumerate(NAMES)
    ]


def vector(time, frame, microtesla):
    return ros.make(
        "geometry_msgs/Vector3Stamped", ros.header(time, frame), ros.vector(microtesla / 1e6)
    )


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
@pytest.mark.parametrize("is_shared, make", [(False, ros.field), (True, ros.field), (True, vector)])
def test_no_message_goes_alone_and_the_frames_are_right(
    tmp_path, monkeypatch, kind, is_shared, make
):
    monkeypatch.setattr(feed, "BATCH_MESSAGES", 16)
    monkeypatch.setattr(Intake, "add_reading", lambda *_: pytest.fail("one by one"))
    bag = write(tmp_path / "bag", POSES + STATIC + fields(is_shared, make=make), kind)
    assert_follows_robot(read(bag, {} if is_shared else {"input.topics": NAMES}), LONG)


def test_odd_messages_are_treated_as_they_are_one_by_one(tmp_path, monkeypatch):
    events = [each for index, each in enumerate(fields(True)) if index % 17]
    events += [(t, "/mag", ros.field(t, "stranger", [1, 2, 3])) for t in LONG[100:110]]
    events += fields(True, LONG[:60], delay=20.0)  # the clock is set back
    events += [(t + 20, topic, message) for t, topic, message in POSES]
    bag = write(tmp_path / "bag", POSES + STATIC + events)
    monkeypatch.setattr(feed, "BATCH_MESSAGES", 16)
    results = []
    for _ in range(2):
        tally = Tally()
        batches = read(bag, {"array.sensor_frames": NAMES}, tally)
        starts = sum(batch.starts_recording for batch in batches)
        results.append(
            (joined(batches, "readings"), joined(batches, "times"), starts, tally.dropped())
        )
        monkeypatch.setattr(feed, "decode_fields", lambda *_: None)
    np.testing.assert_equal(*results)
    assert (starts, tally.dropped()["readings"]) == (2, {"unknown_sensor": 10})


def test_a_message_with_a_wrong_length_costs_only_itself(tmp_path):
    file = file_of(write(tmp_path / "bag", POSES + STATIC + fields(True), "ros1"))
    data = file.read_bytes()
    at = data.rindex(b"\x05\0\0\0mag_2")
    file.write_bytes(data[:at] + b"\x50" + data[at + 1 :])
    tally = Tally()
    assert np.isnan(joined(read(file, tally=tally), "readings")).sum() == 3
    assert tally.dropped() == {"messages": {"undecodable": 1}}


def test_a_vector_topic_of_another_name_is_suggested_and_then_read(tmp_path):
    events = [(t, "/compass", vector(t, "base_link", np.array([1.0, 2, 3]))) for t in TIMES]
    bag = write(tmp_path / "bag", TF + events)
    with pytest.raises(MappingError, match=r"--set input\.topic=/compass"):
        read(bag)
    np.testing.assert_allclose(read(bag, {"input.topic": "/compass"})[0].readings[0], [[1, 2, 3]])


def test_another_encoding_is_named(tmp_path):
    file = file_of(write(tmp_path / "bag", TF + CLOUDS))
    file.write_bytes(file.read_bytes().replace(b"\x03\0\0\0cdr", b"\x03\0\0\0xml"))
    with pytest.raises(MappingError, match="encoding 'xml'"):
        read(file)


def test_an_old_rosbags_is_named_and_the_bag_is_not_blamed(tmp_path, monkeypatch):
    bag = write(tmp_path / "bag", TF + CLOUDS)
    monkeypatch.setattr(metadata, "version", lambda _: "0.10.11")
    with pytest.raises(MappingError, match=r"0\.10\.11 is installed: pip install --upgrade"):
        read(bag)


@pytest.mark.parametrize("mode", ["STORAGE", "MESSAGE", "FILE"])
def test_a_missing_codec_is_no_damage(tmp_path, monkeypatch, mode):
    def lacking(codec):
        raise ImportError("No module named 'backports'")

    bag, tally = write(tmp_path / "bag", TF + CLOUDS, compression=mode), Tally()
    monkeypatch.setattr(storage, "_decompressor", lacking)
    with pytest.raises(MappingError, match="compressed with zstd"):
        read(bag, tally=tally)
    assert not tally.warnings()


def test_a_ros1_chunk_is_read_by_its_index(tmp_path, monkeypatch):
    """Only a chunk that also introduces a topic has to be walked."""
    init = rosbag1.Writer.__init__

    def small_chunks(writer, *arguments):
        init(writer, *arguments)
        writer.chunk_threshold = 2000

    monkeypatch.setattr(rosbag1.Writer, "__init__", small_chunks)
    bag, walked = write(tmp_path / "bag", POSES + STATIC + fields(True), "ros1"), set()
    walk = ros1.Ros1Storage._walk

    def noted(self, data, messages):
        walked.add(data)
        walk(self, data, messages)

    monkeypatch.setattr(ros1.Ros1Storage, "_walk", noted)
    assert_follows_robot(read(bag), LONG)
    assert 0 < len(walked) <= 3 < len(ros1.Ros1Storage(file_of(bag), pytest.fail).chunks)
