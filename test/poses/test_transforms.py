import numpy as np

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.poses import track
from magnetic_array_mapping.poses.batch import SECOND, Status
from magnetic_array_mapping.poses.transforms import TransformTree


def at(x):
    return (x, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def test_history_is_bounded_and_the_newest_stays():
    history = track.Track(max_gap=1.0)
    for stamp in range(2 * track.HISTORY):
        history.add(stamp, stamp, at(stamp))
    assert track.HISTORY <= len(history) <= 1.25 * track.HISTORY
    poses = history.at(np.array([0, stamp]))
    assert poses.status.tolist() == [Status.TOO_OLD, Status.FOUND]
    assert poses.positions[1, 0] == stamp


def test_a_loop_in_the_tree_ends():
    tree = TransformTree(1.0, Tally())
    tree.add_static("a", "b", at(1.0))
    tree.add_static("b", "a", at(-1.0))
    assert tree.lookup("map", "a", np.array([0])).status[0] == Status.PENDING
    assert tree.latest("a", "b").positions[0, 0] == 1.0


def test_a_second_parent_counts_only_once_the_first_is_silent():
    tally = Tally()
    tree = TransformTree(1.0, tally)
    for stamp in range(3):
        tree.add("odom", "base", at(1.0), stamp, stamp)
        tree.add("map", "base", at(2.0), stamp, stamp)
    assert tree.link("base").parent == "odom"
    assert tally.dropped() == {"poses": {"second_parent": 3}}
    tree.add("map", "base", at(2.0), 2 * SECOND, 0)
    assert tree.latest("map", "base").positions[0, 0] == 2.0


def test_clearing_keeps_the_static_links():
    tree = TransformTree(1.0, Tally())
    tree.add("map", "base", at(1.0), 5, 5)
    tree.add_static("base", "array", at(2.0))
    tree.clear()
    assert tree.latest("map", "array") is None
    assert tree.latest("array", "base").positions[0, 0] == -2.0
