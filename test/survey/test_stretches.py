"""Surveys whose localiser jumps, from the messages to the keyframes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.survey.collector import Collector

from ..io import ros_messages as ros

FIELD = DipoleField.under_floor(np.random.default_rng(0), (-1, -1), (6, 5))
LANES = [(0, 0), (4, 0), (4, 1), (0, 1), (0, 2), (4, 2), (4, 3)]
ACROSS = [(3.5, 3), (3.5, 0), (2.5, 0), (2.5, 3), (1.5, 3), (1.5, 0), (0.5, 0), (0.5, 3)]
PATH = paths.through(np.array(LANES + ACROSS, float), 500).positions
AWAY = paths.through(np.array([*LANES, (4, 20)], float), 500).positions
TIMES = np.arange(500) / 10
RIGHT, WRONG = ([0.0, 0.0, 0.0], ros.yaw(0.0)), ([1.3, -0.6, 0.0], ros.yaw(0.4))


def placed(pose, points, inverse=False):
    turn = Rotation.from_quat(pose[1])
    return turn.inv().apply(points - pose[0]) if inverse else turn.apply(points) + pose[0]


def collect(path, localiser, odometry=None, source="tf", readings=None):
    """`localiser` gives map to odom for a row, and `odometry` the robot in odom."""
    odometry = odometry or (lambda row: (path[row], RIGHT[1]))
    readings = np.outer(FIELD.magnitudes(path), [0, 0, 1]) if readings is None else readings
    events = []
    for row, (time, value) in enumerate(zip(TIMES, readings, strict=True)):
        if source == "tf":
            links = ("map", "odom", *localiser(row)), ("odom", "base_link", *odometry(row))
            events.append((time, "/tf", ros.tf(*(ros.transform(time, *link) for link in links))))
        else:
            position = placed(localiser(row), path[row])
            events.append((time, "/pose", ros.pose("PoseStamped", time, position=position)))
        events.append((time, "/mag", ros.field(time, "base_link", value)))
    rig = ros.Rig({"input.group_tolerance": 0, "pose.topic": "" if source == "tf" else "/pose"})
    collector = Collector(rig.settings, None, rig.tally)
    for frames in rig.play(events, every=100):
        collector.add(frames)
    return collector, rig.tally


def errors(keyframes, path):
    rows = np.round((keyframes.times - ros.EPOCH) * 10).astype(int)
    return np.linalg.norm(keyframes.positions - path[rows], axis=1)[keyframes.present[:, 0]]


@pytest.mark.parametrize("path", [PATH, AWAY], ids=["crossed later", "never crossed"])
def test_the_stretch_before_a_correction_is_kept_by_its_odometry(path):
    collector, tally = collect(path, lambda row: WRONG if row < 120 else RIGHT)
    keyframes = collector.keyframes()
    assert keyframes.present.all() and errors(keyframes, path).max() < 1e-9
    np.testing.assert_allclose(np.abs(keyframes.quaternions[:, 3]), 1)
    assert keyframes.starts.sum() == 1
    assert f"jump at {ros.EPOCH + 12}.00 s are moved" in tally.warnings()[1]
    collector.keyframes()
    assert collector.revision == 1


def test_a_localiser_that_is_wrong_for_a_while_spoils_neither_side():
    collector, _ = collect(PATH, lambda row: WRONG if 100 <= row < 200 else RIGHT)
    assert errors(collector.keyframes(), PATH).max() < 1e-9


def test_a_stretch_that_the_field_shows_right_stays_where_it_is():
    """As when the wheels slip, and the localiser takes a moment to notice."""

    def odometry(row):
        return PATH[row] - np.clip((row - 215) / 15, 0, 1) * np.array([0.9, 0.6, 0]), RIGHT[1]

    collector, _ = collect(PATH, lambda r: ([0.9, 0.6, 0], None) if r >= 230 else RIGHT, odometry)
    keyframes = collector.keyframes()
    assert np.mean(errors(keyframes, PATH) < 1e-9) > 0.95
    assert (keyframes.starts.sum(), collector.revision) == (2, 0)


def test_a_magnet_on_the_robot_does_not_discredit_the_odometry():
    moves = np.gradient(PATH, axis=0)
    turns = Rotation.from_quat(ros.yaw(np.arctan2(moves[:, 1], moves[:, 0])))
    field = FIELD.magnitudes(PATH)[:, None] * [0.4, 0, -0.9]
    collector, _ = collect(
        PATH,
        lambda row: WRONG if row < 200 else RIGHT,
        lambda row: (PATH[row], turns[row].as_quat()),
        readings=turns.inv().apply(field) + np.array([14, -11, 0]),
    )
    keyframes = collector.keyframes()
    assert keyframes.present.all() and errors(keyframes, PATH).max() < 1e-9


def test_without_odometry_the_stretch_is_left_out_and_counted():
    collector, tally = collect(PATH, lambda row: WRONG if row < 120 else RIGHT, source="topic")
    keyframes = collector.keyframes()
    assert errors(keyframes, PATH).max() < 1e-9
    assert tally.dropped()["frames"]["before_pose_jump"] == (~keyframes.present).sum() > 100
    assert "are left out" in tally.warnings()[1]


def test_a_stray_end_does_not_cost_the_survey_before_it():
    collector, _ = collect(PATH, lambda row: WRONG if row > 490 else RIGHT, source="topic")
    assert collector.keyframes().present.all()
