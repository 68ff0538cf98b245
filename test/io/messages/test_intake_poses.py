import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from .. import ros_messages as ros
from ..ros_messages import Rig, assert_follows_robot, cloud_events, joined, static_event, tf_events

POSES = np.arange(21) / 10
TIMES = 0.013 + np.arange(39) / 20
TOPIC = {"pose.topic": "/pose"}
MOUNT = np.array([0.4, 0.1, -0.2])


def pose_events(kind, times=POSES, **options):
    return [(time, "/pose", ros.pose(kind, time, **options)) for time in times]


@pytest.mark.parametrize(
    "kind", ["Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped"]
)
def test_each_pose_type_is_interpolated_and_names_the_map_frame(kind):
    batches = Rig(TOPIC).play(pose_events(kind, frame="/world") + cloud_events(TIMES))
    assert_follows_robot(batches, TIMES)
    assert batches[0].frame_id == "world"
    assert (batches[0].covariances is None) == (kind in ("PoseStamped", "TransformStamped"))


@pytest.mark.parametrize("source", ["tf", "topic", "settings", "body_frame"])
def test_the_mount_moves_the_array_and_gives_the_lever_arm(source):
    events, settings = cloud_events(TIMES, frame="/board"), dict(TOPIC)
    if source == "settings":
        settings |= {"array.position": MOUNT.tolist(), "array.orientation": ros.yaw(1.0).tolist()}
    else:  # /tf_static comes late
        events.append(static_event("base_link", "board", MOUNT, ros.yaw(1.0), time=1.5))
    if source == "tf":
        events, settings = events + tf_events(POSES), {}
    elif source == "body_frame":
        events += pose_events("PoseStamped")
        settings["pose.body_frame"] = "base_link"
    else:
        events += pose_events("Odometry")
    rig = Rig(settings)
    assert not rig.intake.mount().positions.any()
    batches = rig.play(events)
    np.testing.assert_allclose(rig.intake.mount().positions, [MOUNT])
    np.testing.assert_allclose(rig.intake.mount().quaternions, [ros.yaw(1.0)])
    arms = Rotation.from_quat(ros.rotation_at(TIMES)).apply(MOUNT)
    np.testing.assert_allclose(joined(batches, "lever_arms"), arms, atol=1e-9)
    np.testing.assert_allclose(joined(batches, "positions"), ros.position_at(TIMES) + arms)
    np.testing.assert_allclose(joined(batches, "quaternions"), ros.yaw(0.3 * TIMES + 1), atol=1e-9)


def test_a_mount_that_never_comes_is_zero_with_a_warning():
    rig = Rig(TOPIC)
    rig.play(pose_events("Odometry") + cloud_events(TIMES, frame="board"), flush=False)
    assert rig.intake.waiting_for() == "the transform from base_link to board"
    assert_follows_robot(rig.pop(6.0), TIMES)
    assert "array.position" in rig.tally.warnings()[0]


def test_nothing_is_extrapolated():
    rig = Rig()
    batches = rig.play(tf_events([0.5, 1.0]) + cloud_events([0.499999999, 0.5, 1.0, 1.000000001]))
    assert_follows_robot(batches, np.array([0.5, 1.0]))
    assert rig.dropped() == {"before_first_pose": 1, "no_pose": 1}


@pytest.mark.parametrize("settings", [{}, TOPIC])
def test_nothing_is_interpolated_across_a_gap(settings):
    poses = [0.0, 0.3, 1.6, 2.0]
    rig = Rig(settings)
    batches = rig.play(tf_events(poses) + pose_events("Odometry", poses) + cloud_events(TIMES))
    outside = (TIMES < 0.3) | (TIMES > 1.6)
    assert_follows_robot(batches, TIMES[outside])
    assert rig.dropped() == {"tracking_gap": (~outside).sum()}
    assert "pose.max_gap" in rig.tally.warnings()[0]


def test_a_lost_body_is_a_gap():
    lost = [(t, "/pose", ros.pose("PoseStamped", t, position=[np.nan] * 3)) for t in POSES[1:-1]]
    rig = Rig(TOPIC)
    assert not rig.play(pose_events("PoseStamped", [0.0, 2.0]) + lost + cloud_events(TIMES))
    assert rig.dropped("poses") == {"invalid": 19}


def test_a_robot_that_stands_still_may_be_localised_slowly():
    poses = [(t, "/pose", ros.pose("PoseStamped", t, position=[t / 300, 0, 0])) for t in (0, 3)]
    assert len(joined(Rig(TOPIC).play(poses + cloud_events(TIMES)), "times")) == len(TIMES)


def test_a_slow_correction_that_does_not_change_leaves_odometry_usable():
    slow = [(t, "/tf", ros.tf(ros.transform(t, "map", "odom", [0, 0, 0]))) for t in (0.0, 4.0)]
    assert_follows_robot(Rig().play(slow + tf_events(POSES, "odom") + cloud_events(TIMES)), TIMES)


def test_frames_wait_for_late_poses_but_not_for_ever():
    events = tf_events(POSES, delay=3.0) + cloud_events(TIMES)
    assert_follows_robot(Rig().play(events), TIMES)
    rig = Rig({"pose.max_wait": 0.5})
    assert not rig.play(events)
    assert sum(rig.dropped().values()) == rig.intake.frames_received == len(TIMES)


def test_the_queue_is_bounded_and_keeps_the_newest():
    rig = Rig({"input.queue_size": 10})
    rig.play(cloud_events(TIMES), flush=False)
    assert (rig.intake.queued, rig.dropped()) == (10, {"queue_full": 29})
    assert_follows_robot(rig.play(tf_events(POSES, delay=2.0), every=100), TIMES[-10:])


def test_the_time_offset_is_added_to_the_readings():
    early = [(t, "/mag", ros.cloud(t - 0.25, readings=ros.readings_at(t))) for t in TIMES]
    assert_follows_robot(Rig({"input.time_offset": 0.25}).play(tf_events(POSES) + early), TIMES)


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("every", [1, 7, 1000])
def test_batch_sizes_do_not_matter(every, recorded):
    events = tf_events(np.arange(0, 16, 0.1), delay=0.3) + cloud_events(8 * TIMES)
    assert_follows_robot(Rig(recorded=recorded).play(events, every), 8 * TIMES)


@pytest.mark.parametrize("every", [1, 50])
def test_a_recording_may_be_out_of_order(every):
    rng = np.random.default_rng(0)
    events = tf_events(np.arange(0, 16, 0.1)) + cloud_events(8 * TIMES)
    shuffled = [(time + rng.uniform(0, 2), topic, message) for time, topic, message in events]
    assert_follows_robot(Rig(recorded=True).play(shuffled, every), 8 * TIMES)


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("wild", [-1e6, 1e6])
def test_one_wild_stamp_costs_only_its_own_message(wild, recorded):
    bad = [(1.0, "/tf", ros.tf(ros.transform(wild, "map", "base_link", [9, 9, 9])))]
    bad.append((1.0, "/mag_array", ros.cloud(wild / 2)))
    batches = Rig(recorded=recorded).play(tf_events(POSES) + cloud_events(TIMES) + bad)
    assert_follows_robot(batches, TIMES)
    assert sum(batch.starts_recording for batch in batches) == 1


@pytest.mark.parametrize("recorded", [False, True])
def test_a_jump_back_in_time_starts_a_new_recording_with_its_own_poses(recorded):
    first = tf_events(np.arange(0, 16, 0.1)) + cloud_events(8 * TIMES)
    second = [
        (20 + t, "/tf", ros.tf(ros.transform(t, "map", "base_link", [7, 7, 7]))) for t in POSES
    ]
    second += [(20 + time, topic, message) for time, topic, message in cloud_events(TIMES)]
    batches = Rig(recorded=recorded).play(first + second)
    (_, restart) = [index for index, batch in enumerate(batches) if batch.starts_recording]
    assert_follows_robot(batches[:restart], 8 * TIMES)
    np.testing.assert_allclose(joined(batches[restart:], "positions"), np.full((37, 3), 7.0))


@pytest.mark.parametrize("marker", [0.0, -1.0, np.nan, np.inf, 1e6])
def test_marker_covariances_are_not_blended(marker):
    poses = pose_events("Odometry", [0.0], variances=[1, marker, marker, 1, 1, 1])
    poses += pose_events("Odometry", [1.0], variances=[3, 3, marker, 3, 3, 3])
    poses += pose_events("Odometry", [2.0], variances=[5, 5, marker, 5, 5, 5])
    covariances = joined(Rig(TOPIC).play(poses + cloud_events([0.25, 0.75, 1.5])), "covariances")
    expected = [[1, marker, marker, 1, 1, 1], [3, 3, marker, 3, 3, 3], [4, 4, marker, 4, 4, 4]]
    np.testing.assert_array_equal(covariances, [np.diag(row) for row in expected])


def test_a_pose_topic_is_brought_into_the_map_frame_with_its_covariance():
    events = pose_events("Odometry", frame="odom", variances=[1, 4, 1e6, 1e6, 1e6, 0.1])
    events += [static_event("map", "odom", [5, 0, 0], ros.yaw(np.pi / 2)), *cloud_events(TIMES)]
    batches = Rig(TOPIC | {"map_frame": "map"}).play(events)
    x, y, z = ros.position_at(TIMES).T
    np.testing.assert_allclose(joined(batches, "positions"), np.c_[5 - y, x, z], atol=1e-9)
    expected = np.diag([4, 1, 1e6, 1e6, 1e6, 0.1])
    np.testing.assert_allclose(batches[0].covariances[0], expected, atol=1e-9)


def test_with_tf_the_last_covariance_of_a_topic_holds():
    events = tf_events(POSES) + cloud_events([0.2, 0.7, 1.9])
    for time in (0.5, 1.0):
        message = ros.pose("PoseWithCovarianceStamped", time, variances=[time] * 6)
        events.append((time, "/covariance", message))
    batches = Rig({"pose.covariance_topic": "/covariance"}).play(events)
    np.testing.assert_array_equal(joined(batches, "covariances")[:, 0, 0], [np.nan, 0.5, 1.0])


def test_it_says_what_it_waits_for():
    rig = Rig()
    assert rig.intake.waiting_for() == "readings on mag_array"
    rig.play(cloud_events([1.0]), flush=False)
    assert "transform from map to base_link" in rig.intake.waiting_for()
    rig.play(tf_events([0.0, 0.5], parent="odom"), flush=False)
    assert "up to odom" in rig.intake.waiting_for()
    rig.play([static_event("map", "odom")], flush=False)
    assert "from odom to base_link, which went silent" in rig.intake.waiting_for()
    assert rig.play(tf_events([1.0], parent="odom"), flush=False)
    assert rig.intake.waiting_for() is None

    rig = Rig(TOPIC)
    rig.play(cloud_events([1.0]))
    assert rig.intake.waiting_for() == "poses on /pose"
