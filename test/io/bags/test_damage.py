import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.bags.recording import open_recordings

from .. import ros_messages as ros
from ..ros_messages import assert_follows_robot, joined
from .writing import CLOUDS, TF, TIMES, file_of, read, write

LONG = np.arange(3000) / 100
KINDS = [
    *[("mcap", None), ("mcap", "STORAGE"), ("mcap", "FILE")],
    *[("sqlite3", None), ("ros1", None), ("ros1", "BZ2"), ("ros1", "LZ4")],
]


@pytest.fixture(scope="module")
def long_events():
    return ros.tf_events(LONG[::10]) + ros.cloud_events(LONG)


@pytest.mark.parametrize("kind, compression", KINDS)
def test_a_cut_bag_gives_what_came_before_the_cut(tmp_path, long_events, kind, compression):
    file = file_of(bag := write(tmp_path / "bag", long_events, kind, compression))
    whole = file.read_bytes()
    for share, zeros in [(0.6, 0), (0.6, 5000), (0.999, 0)]:
        file.write_bytes(whole[: int(share * len(whole))] + bytes(zeros))
        tally = Tally()
        batches = read(bag, tally=tally)
        count = len(joined(batches, "times"))
        assert count > (share - 0.2 if compression else share - 0.03) * len(LONG)
        assert_follows_robot(batches, LONG[:count])
        assert "cut short" in tally.warnings()[0]


def test_a_ros1_bag_that_was_never_closed(tmp_path):
    """The recorder fills in the index's place and the last chunk's size only at the end."""
    data = bytearray(write(tmp_path / "bag", TF + CLOUDS, "ros1").read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    size = data.index(b"size=", data.rindex(b"compression=none")) + 5
    (length,) = struct.unpack_from("<I", data, size)
    data[size : size + 8] = bytes(8)
    (active := tmp_path / "run.bag.active").write_bytes(data[: size + 8 + length])
    assert_follows_robot(read(active), TIMES)


def test_messages_left_in_sqlites_log_are_read_and_the_files_are_untouched(tmp_path):
    file = file_of(write(tmp_path / "bag", TF + CLOUDS, "sqlite3"))
    (crashed := tmp_path / "crashed").mkdir()
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
        database.executescript(
            "DELETE FROM messages WHERE id > 20; VACUUM; PRAGMA journal_mode=WAL"
        )
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        for name in ("bag.db3", "bag.db3-wal"):
            shutil.copy(file.with_name(name), crashed)
    before = {each: each.read_bytes() for each in crashed.iterdir()}
    assert_follows_robot(read(crashed), TIMES)
    assert before == {each: each.read_bytes() for each in crashed.iterdir()}


def test_rows_that_span_pages_are_recovered(tmp_path):
    arrays = [(time, "/mag", ros.multi_array(np.arange(1500) + time)) for time in range(20)]
    file = file_of(write(tmp_path / "bag", arrays, "sqlite3"))
    file.write_bytes(file.read_bytes()[:-30_000])
    readings = joined(read(file, {"input.unit": "uT"}, need_poses=False), "readings")
    assert len(readings) >= 16
    expected = np.add.outer(np.arange(len(readings)), np.arange(1500))
    np.testing.assert_array_equal(readings.reshape(-1, 1500), expected)


def test_damage_in_the_middle_costs_its_own_chunk_and_repeats_nothing(tmp_path, long_events):
    filler = [(time, "/filler", ros.multi_array(np.zeros(20_000))) for time in range(30)]
    file = file_of(write(tmp_path / "bag", long_events + filler, "mcap", "STORAGE"))
    data = bytearray(file.read_bytes())
    magic = b"\x28\xb5\x2f\xfd"
    second = data.index(magic, data.index(magic) + 1)
    data[second : second + 4] = b"oops"
    file.write_bytes(data)
    tally = Tally()
    times = joined(batches := read(file, tally=tally), "times").round(2)
    assert (np.diff(times) > 0).all() and times[0] == 0 and times[-1] > 29
    assert 0.7 * len(LONG) < len(times) < 0.9 * len(LONG)
    assert_follows_robot(batches, times)
    assert "damaged" in tally.warnings()[0]


def test_a_wrong_index_of_an_mcaps_messages_costs_nothing(tmp_path, long_events):
    filler = [(time, "/filler", ros.multi_array(np.zeros(20_000))) for time in range(30)]
    file = file_of(write(tmp_path / "bag", long_events + filler))
    data = file.read_bytes()
    entry = data.rindex(struct.pack("<Q", ros.nanoseconds(LONG[-9])))  # its time, then its offset
    file.write_bytes(data[: entry + 8] + data[entry - 8 : entry] + data[entry + 16 :])
    assert_follows_robot(read(file, {"pose.max_wait": 0.5}), LONG[:-9])


def test_a_missing_or_empty_part_is_named(tmp_path):
    bag = write(tmp_path / "bag", TF + CLOUDS)
    metadata = bag / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.mcap", "- bag.mcap\n  - bag_1.mcap"))
    (bag / "bag_2.mcap").touch()
    tally = Tally()
    assert_follows_robot(read(metadata, tally=tally), TIMES)
    assert "lacks bag_1.mcap" in tally.warnings()[0]
    assert "bag_2.mcap" in tally.warnings()[1]


@pytest.mark.parametrize("content, words", [(b"", "no readable"), (b"x,y,b\n" * 9, "not an MCAP")])
def test_a_file_that_is_no_bag_is_refused(tmp_path, content, words):
    (tmp_path / "a.mcap").write_bytes(content)
    with pytest.raises(MappingError, match=words):
        read(tmp_path / "a.mcap")


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_random_damage_gives_frames_or_a_refusal(tmp_path, kind):
    file = file_of(write(tmp_path / "bag", TF + CLOUDS, kind))
    whole, rng, readable = np.fromfile(file, np.uint8), np.random.default_rng(0), 0
    for _ in range(30):
        data = whole.copy()
        data[rng.integers(0, len(data), 8)] = rng.integers(0, 256, 8)
        data[: rng.choice([len(data), rng.integers(len(data))])].tofile(file)
        try:
            batches = read(file)
        except MappingError:
            continue
        assert np.isfinite(joined(batches, "positions")).all()
        readable += 1
    assert readable >= 10


@pytest.mark.parametrize("name", ["nav2_turtlebot.mcap", "jackal_odometry.bag", "phidgets_mag.bag"])
def test_real_bags_read_as_in_rosbags_whole_and_without_their_ends(real_data, tmp_path, name):
    from rosbags.highlevel import AnyReader

    with AnyReader([real_data / "bags" / name]) as reader:
        expected = sorted((time, each.topic, bytes(data)) for each, time, data in reader.messages())
    (cut := tmp_path / name).write_bytes((real_data / "bags" / name).read_bytes()[:-20])
    for path in (real_data / "bags" / name, cut):
        with open_recordings([path], Tally()) as (recording,):
            records = [
                (t, topic.name, data) for t, topic, data in recording.records(recording.topics())
            ]
        assert sorted(records) == expected
        assert [record[0] for record in records] == [record[0] for record in expected]
