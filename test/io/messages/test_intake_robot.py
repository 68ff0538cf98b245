"""What a real robot's poses do: jump, fall silent, and come in other units and axes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.poses.batch import Poses

from .. import ros_messages as ros
from ..ros_messages import Rig, assert_follows_robot, cloud_events, joined, static_event, tf_events

POSES = np.arange(81) / 10
TIMES = 0.013 + np.arange(159) / 20
TOPIC = {"pose.topic": "/pose"}


def localiser(times, place=lambda time: ([0, 0, 0], None)):
    return [(t, "/tf", ros.tf(ros.transform(t, "map", "odom", *place(t)))) for t in times]


def pose_events(positions, times=POSES, kind="PoseStamped", **options):
    pairs = zip(times, positions, strict=True)
    return [(t, "/pose", ros.pose(kind, t, position=p, **options)) for t, p in pairs]


def jumps_of(batches):
    return [jump for batch in batches for jump in batch.jumps]


@pytest.mark.parametrize("recorded, every", [(False, 1), (False, 9), (True, 1000)])
@pytest.mark.parametrize("source", ["tf", "topic"])
def test_a_localisers_jump_is_not_interpolated_and_tells_how_to_undo_it(source, recorded, every):
    wrong = ([2.0, -1.0, 0.0], ros.yaw(0.7))
    events = localiser(POSES[::5], lambda t: wrong if t < 4.9 else ([0, 0, 0], None))
    if source == "tf":
        events, settings = events + tf_events(POSES, "odom"), {}
    else:
        events += [(t, "/pose", ros.pose("Odometry", t, "odom")) for t in POSES]
        settings = TOPIC | {"map_frame": "map"}
    rig = Rig(settings, recorded=recorded)
    batches = rig.play(events + cloud_events(TIMES), every)
    (after,) = [index for index, batch in enumerate(batches) if batch.jumps]
    assert_follows_robot(batches[after:], TIMES[TIMES > 5])
    assert rig.dropped() == {"pose_jump": 10}
    assert f"{ros.EPOCH + 5}.00 s" in rig.tally.warnings()[0]
    assert "from map to odom" in rig.tally.warnings()[0]

    (jump,) = jumps_of(batches)
    before = [joined(batches[:after], name) for name in ("positions", "quaternions")]
    mended = jump.correction @ Poses(*before, np.zeros(len(before[0]), int))
    assert jump.has_odometry
    np.testing.assert_allclose(mended.positions, ros.position_at(TIMES[TIMES < 4.5]), atol=1e-6)


def test_routine_corrections_far_from_the_odometrys_origin_are_no_jumps():
    far = np.array([200.0, 0.0, 0.0])

    def about_the_robot(time):
        turn = ros.yaw(0.02 * (round(2 * time) % 2))
        return far - Rotation.from_quat(turn).apply(far), turn

    odometry = [
        (t, "/tf", ros.tf(ros.transform(t, "odom", "base_link", far + np.array([t / 2, 0, 0]))))
        for t in POSES
    ]
    rig = Rig()
    batches = rig.play(localiser(POSES[::5], about_the_robot) + odometry + cloud_events(TIMES), 9)
    assert not jumps_of(batches) and not rig.dropped()


def test_a_jump_on_a_pose_topic_is_not_interpolated():
    positions = ros.position_at(POSES) + np.outer(POSES < 3.95, [0, 2, 0])
    rig = Rig(TOPIC)
    (jump,) = jumps_of(rig.play(pose_events(positions) + cloud_events(TIMES), 7))
    assert (jump.has_odometry, jump.size) == (False, pytest.approx(2, abs=0.1))
    assert rig.dropped() == {"pose_jump": 2}


@pytest.mark.parametrize(
    "positions",
    [
        np.outer(POSES, [15.0, 0, 0]),
        np.random.default_rng(0).normal(0, 0.4, (len(POSES), 3)),
    ],
    ids=["fast", "noisy"],
)
def test_large_steps_that_are_usual_are_no_jumps(positions):
    assert not jumps_of(Rig(TOPIC).play(pose_events(positions) + cloud_events(TIMES), 50))


def test_the_link_that_went_silent_is_named_and_the_clocks_are_not_blamed():
    rig = Rig()
    events = localiser(POSES[:11]) + tf_events(POSES, "odom") + cloud_events(TIMES)
    rig.play(events, 10, flush=False)
    wait = rig.intake.waiting_for()
    assert f"from map to odom, which went silent at {ros.EPOCH + 1}" in wait
    assert "base_link" not in wait and "clock" not in wait


def test_poses_that_keep_coming_on_another_clock_do_blame_the_clocks():
    rig = Rig()
    rig.play(tf_events(POSES - 100, delay=100) + cloud_events(TIMES), 10, flush=False)
    assert "check the clocks" in rig.intake.waiting_for()


def test_poses_in_millimetres_are_scaled_with_their_covariance():
    variances = [400.0] * 3 + [0.01] * 3
    events = pose_events(1000 * ros.position_at(POSES), kind="Odometry", variances=variances)
    batches = Rig(TOPIC | {"pose.unit": "mm"}).play(events + cloud_events(TIMES), 50)
    np.testing.assert_allclose(joined(batches, "positions"), ros.position_at(TIMES), atol=1e-6)
    np.testing.assert_allclose(np.diag(batches[0].covariances[0]), [4e-4] * 3 + [0.01] * 3)


@pytest.mark.parametrize("up_axis, angle", [("y", -90), ("-z", 180)])
def test_another_up_axis_gives_the_z_up_poses_through_the_mount_in_tf(up_axis, angle):
    theirs = Rotation.from_euler("x", angle, degrees=True)

    def pose(time):
        turn = theirs * Rotation.from_quat(ros.rotation_at(time)) * theirs.inv()
        position = 100 * theirs.apply(ros.position_at(time))
        return ros.tf(ros.transform(time, "map", "base_link", position, turn.as_quat()))

    events = [(time, "/tf", pose(time)) for time in POSES] + cloud_events(TIMES, frame="board")
    events.append(static_event("base_link", "board", rotation=theirs.as_quat()))
    batches = Rig({"pose.up_axis": up_axis, "pose.unit": "cm"}).play(events, 50)
    assert_follows_robot(batches, TIMES)
    assert batches[0].frame_id == "map_z_up"


def test_the_marker_of_an_unused_axis_follows_the_up_axis():
    variances = [1, 1e6, 3, 1e6, 5, 1e6]
    events = pose_events(ros.position_at(POSES), kind="Odometry", variances=variances)
    batches = Rig(TOPIC | {"pose.up_axis": "y"}).play(events + cloud_events(TIMES), 1000)
    np.testing.assert_allclose(np.diag(batches[0].covariances[0]), [1, 3, 1e6, 1e6, 1e6, 5])


@pytest.mark.parametrize(
    "setting, frame", [("pose.body_frame", "base_link"), ("array.frame", "mag")]
)
def test_a_mount_that_cannot_be_used_is_named_with_advice_that_works(setting, frame):
    mount, settings = np.array([0.4, 0.0, 0.1]), TOPIC | {"array.offsets": ros.OFFSETS.ravel()}
    events = [static_event("base_link", "mag", mount)]
    if setting == "array.frame":
        events += pose_events(ros.position_at(POSES), kind="Odometry")
        events += [(t, "/mag", ros.multi_array(ros.readings_at(t) * 1e-6)) for t in TIMES]
    else:
        events += pose_events(ros.position_at(POSES)) + cloud_events(TIMES, frame="mag")
    rig = Rig(settings)
    rig.play(events, 50)
    assert f"set {setting} to {frame}" in rig.tally.warnings()[0]
    rig = Rig(settings | {setting: frame})
    positions = joined(rig.play(events, 50), "positions")
    np.testing.assert_allclose(positions, ros.position_at(TIMES) + mount, atol=1e-6)
    assert not rig.tally.warnings()
