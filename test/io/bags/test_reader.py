import logging
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from magnetic_array_mapping.common import progress
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.bags import feed, is_bag, read_bags
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation.bag import write_bag

from .. import ros_messages as ros
from ..ros_messages import assert_follows_robot, joined, static_event
from .writing import CLOUDS, TF, TIMES, file_of, read, strip_definitions, write

KINDS = [
    *[("mcap", mode) for mode in (None, "FILE", "MESSAGE", "STORAGE")],
    *[("sqlite3", mode) for mode in (None, "FILE", "MESSAGE")],
    *[("ros1", codec) for codec in (None, "BZ2", "LZ4")],
]


@pytest.mark.parametrize("kind, compression", KINDS)
def test_each_format_gives_the_same_frames_as_a_folder_and_as_a_bare_file(
    tmp_path, kind, compression
):
    bag = write(tmp_path / "bag", TF + CLOUDS, kind, compression)
    bag = bag.rename(tmp_path / f"run #1 at 50%?{bag.suffix}")
    for path in (bag, file_of(bag)):
        tally = Tally()
        assert is_bag(path)
        assert_follows_robot(read(path, tally=tally), TIMES)
        assert not tally.warnings()


def test_a_file_is_known_by_its_content(tmp_path):
    renamed = file_of(write(tmp_path / "bag", TF + CLOUDS)).rename(tmp_path / "download")
    assert is_bag(renamed)
    assert_follows_robot(read(renamed), TIMES)
    (tmp_path / "survey.csv").write_text("x,y,b\n")
    assert not is_bag(tmp_path / "survey.csv")


def test_sqlite_without_definitions(tmp_path):
    strip_definitions(bag := write(tmp_path / "bag", TF + CLOUDS, "sqlite3"))
    assert_follows_robot(read(bag), TIMES)


def driver_events():
    def message(time):
        status = ros.make("board/Status", 20.0, ros.field(None, "", [1, 2, 3]))
        return ros.make("board/Sample", ros.header(time, "base_link"), status)

    return [(time, "/board", message(time)) for time in TIMES]


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
def test_a_nested_field_is_suggested_and_read(tmp_path, kind):
    bag = write(tmp_path / "bag", TF + driver_events(), kind)
    with pytest.raises(MappingError, match=r"input\.field=status\.mag"):
        read(bag)
    batches = read(bag, {"input.field": "status.mag"})
    np.testing.assert_allclose(joined(batches, "readings"), np.tile([1, 2, 3], (39, 1, 1)))
    np.testing.assert_allclose(joined(batches, "positions"), ros.position_at(TIMES))


def test_a_drivers_type_that_the_bag_lacks_comes_from_the_workspace(tmp_path, monkeypatch):
    from magnetic_array_mapping.io.bags.decoders import _store

    strip_definitions(bag := write(tmp_path / "bag", TF + driver_events(), "sqlite3"))
    settings = {"input.topic": "/board", "input.field": "status.mag"}
    with pytest.raises(MappingError, match="Source the workspace"):
        read(bag, settings)
    (tmp_path / "share/board/msg").mkdir(parents=True)
    for name, text in ros.DRIVER_TYPES.items():
        (tmp_path / f"share/{name}.msg").write_text(text)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    _store.cache_clear()
    assert len(joined(read(bag, settings), "times")) == len(TIMES)
    _store.cache_clear()


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
def test_a_split_recording_is_one_path_in_whatever_order_it_is_given(tmp_path, kind):
    events = [static_event("base_link", "board"), *TF, *ros.cloud_events(TIMES, frame="board")]
    parts = [
        file_of(write(tmp_path / f"part_{9 + n}", [e for e in events if e[0] // 0.75 == n], kind))
        for n in range(3)
    ]
    batches = read(parts[::-1])
    assert_follows_robot(batches, TIMES)
    assert sum(batch.starts_recording for batch in batches) == 1

    (folder := tmp_path / "folder").mkdir()
    for part in parts:
        shutil.copy(part, folder)
    tally = Tally()
    assert_follows_robot(read(folder, tally=tally), TIMES)
    assert ("metadata.yaml" in "".join(tally.warnings())) == (kind == "mcap")


def test_readings_and_poses_may_be_in_separate_bags(tmp_path):
    bags = [write(tmp_path / "poses", TF, "ros1"), write(tmp_path / "readings", CLOUDS)]
    assert_follows_robot(read(bags), TIMES)


def test_split_readings_share_one_bag_of_poses(tmp_path):
    parts = {"poses": TF, "first": CLOUDS[:20], "second": CLOUDS[20:]}
    assert_follows_robot(read([write(tmp_path / name, parts[name]) for name in parts]), TIMES)


def test_two_robots_at_once_are_two_recordings(tmp_path):
    bags = [
        write(tmp_path / robot, [(t, f"/{robot}{topic}", each) for t, topic, each in TF + CLOUDS])
        for robot in "ab"
    ]
    assert [len(batch) for batch in read(bags) if batch.starts_recording] == [39, 39]


def test_runs_on_the_same_clock_keep_their_own_poses(tmp_path):
    still = [(t, "/tf", ros.tf(ros.transform(t, "map", "base_link", [7, 7, 7]))) for t in (0, 2)]
    first, second = read(
        [write(tmp_path / "a", TF + CLOUDS), write(tmp_path / "b", still + CLOUDS)]
    )
    assert_follows_robot([first], TIMES)
    assert (second.positions == 7).all()
    assert second.starts_recording


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_topics_written_one_after_another_and_a_very_late_tf_static(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(feed, "BATCH_MESSAGES", 5)
    events = ros.cloud_events(20 * TIMES, frame="/board") + ros.tf_events(np.arange(80) / 2, "/map")
    events.append(static_event("/base_link", "board", time=100.0))
    bag = write(tmp_path / "bag", events, kind, keep_order=True)
    assert_follows_robot(read(bag, {"input.queue_size": 15}), 20 * TIMES)


def test_zero_stamps_everywhere_fall_back_on_log_time(tmp_path):
    poses = [
        (
            t,
            "/tf",
            ros.tf(ros.transform(None, "map", "base_link", ros.position_at(t), ros.rotation_at(t))),
        )
        for t, _, _ in TF
    ]
    clouds = [(t, "/mag", ros.cloud(None, readings=ros.readings_at(t))) for t in TIMES]
    assert_follows_robot(read(write(tmp_path / "bag", poses + clouds)), TIMES)


def test_progress_is_shown(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "PERIOD", -1.0)
    with caplog.at_level(logging.INFO, "magnetic_array_mapping"):
        read(write(tmp_path / "bag", TF + CLOUDS))
    assert "readings on /mag_array, poses from tf, in map" in caplog.text
    assert "bag: 100%" in caplog.text


def test_memory_does_not_follow_the_length_of_the_bag(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "BATCH_MESSAGES", 200)

    def peak(count):
        times = np.arange(count) / 10
        frames = Frames(
            np.zeros((count, 3)), np.ones((count, 100, 3)), np.zeros((100, 3)), None, times
        )
        write_bag(tmp_path / str(count), [frames], pose_every=9)
        tracemalloc.start()
        assert sum(map(len, read_bags([tmp_path / str(count)], Settings(), Tally()))) == count
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(8000) < 1.5 * peak(2000)


def test_rosbags_is_not_imported_until_a_bag_is_opened():
    code = "import sys, magnetic_array_mapping.io.bags; sys.exit('rosbags' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
