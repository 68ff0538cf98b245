"""Calls as version 0.1 made them, through its own paths."""

from contextlib import ExitStack
from functools import partial

import pytest
from magnetic_array_mapping.io.bags.ros2 import Ros2Storage

from magnetic_array_mapping.io.bags.mcap_scan import ScannedMcap
from magnetic_array_mapping.io.bags.sqlite_scan import ScannedSqlite
from magnetic_array_mapping.io.bags.summary import dropped_lines, extent_text

from ..io.bags.writing import CLOUDS, TF, TIMES, file_of, write


def cloud_times(storage):
    topics = {topic for topic in storage.counts if topic.name == CLOUDS[0][1]}
    records = list(storage.records(topics))
    assert all(topic in topics and isinstance(data, bytes) for _, topic, data in records)
    return [time for time, _, _ in records]


@pytest.mark.parametrize("kind, scanned", [("mcap", ScannedMcap), ("sqlite3", ScannedSqlite)])
def test_a_file_gives_its_records_and_tells_of_damage(tmp_path, kind, scanned):
    file, damage = file_of(write(tmp_path / "bag", TF + CLOUDS, kind)), []
    scan = partial(scanned, file, lambda: damage.append(True))
    with ExitStack() as stack:
        storage = Ros2Storage(file, scan, stack)
        times = cloud_times(storage)
        assert len(times) == len(TIMES) and storage.start <= times[0] < times[-1] <= storage.end
        assert not damage and times == cloud_times(scanned(file, lambda: None))
    file.write_bytes(file.read_bytes()[: int(0.9 * file.stat().st_size)])
    with ExitStack() as stack:
        left = cloud_times(Ros2Storage(file, scan, stack))
    assert left and set(left) <= set(times) and damage


def test_the_summary_still_has_its_words():
    assert extent_text([0, 0, 0], [1, 2, 3]) == "x 0.00 to 1.00, y 0.00 to 2.00, z 0.00 to 3.00 m"
    assert dropped_lines({"frames": {"no_pose": 2}}) == ["Left out frames: 2 no pose."]
