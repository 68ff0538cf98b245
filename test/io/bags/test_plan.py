import numpy as np
import pytest

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError

from .. import ros_messages as ros
from ..ros_messages import assert_follows_robot, joined, tf_events
from .writing import CLOUDS, TF, TIMES, read, write

POSES = np.arange(21) / 10


def odometry(topic="/odom", **options):
    return [(time, topic, ros.pose("Odometry", time, "odom", **options)) for time in POSES]


def fixed_on_tf(parent, child, times):
    return [(t, "/tf", ros.tf(ros.transform(t, parent, child, [0, 0, 0]))) for t in times]


def fields(sensor):
    name = f"mag_{sensor}"
    return [(t, f"/{name}", ros.field(t, "base_link", ros.readings_at(t)[sensor])) for t in TIMES]


def test_the_only_fitting_topic_is_picked_among_lidar_and_other_arrays(tmp_path):
    lidar = ros.cloud(0.0)
    del lidar.fields[3:]
    others = [(0.0, "/points", lidar), (0.0, "/joints", ros.multi_array([1, 2, 3]))]
    bag = write(tmp_path / "bag", TF + others + ros.cloud_events(TIMES, "/robot/board"))
    assert_follows_robot(read(bag), TIMES)
    assert_follows_robot(read(bag, {"input.topic": "board"}), TIMES)


def test_several_topics_are_listed_with_a_setting_that_works(tmp_path):
    bag = write(tmp_path / "bag", TF + fields(0) + fields(1) + fields(2))
    with pytest.raises(MappingError, match=r"input.topics=\[/mag_0, /mag_1, /mag_2\]"):
        read(bag)
    settings = {"input.topics": ["/mag_0", "mag_1", "/mag_2"]}
    with pytest.raises(MappingError, match=r"set array\.offsets"):
        read(bag, settings)
    settings["array.offsets"] = ros.OFFSETS.ravel().tolist()
    assert_follows_robot(read(bag, settings), TIMES)

    tally, settings["input.topics"][1] = Tally(), "/dead"
    assert np.isnan(joined(read(bag, settings, tally), "readings")).any(axis=(0, 2)).tolist() == [
        0,
        1,
        0,
    ]
    assert "/dead" in tally.warnings()[0]


@pytest.mark.parametrize(
    "poses, frame, has_covariances",
    [
        (TF + odometry(position=[9, 9, 9]), "map", False),
        (tf_events(POSES, "world"), "world", False),
        (tf_events(POSES, "odom") + fixed_on_tf("map", "odom", [0.0, 2.0]), "map", False),
        (odometry(), "odom", True),
        (odometry() + fixed_on_tf("base_link", "laser", POSES), "odom", True),
        (odometry() + fixed_on_tf("footprint", "base_link", POSES), "odom", True),
    ],
)
def test_the_pose_source_and_the_map_frame_are_found(tmp_path, poses, frame, has_covariances):
    batches = read(write(tmp_path / "bag", poses + CLOUDS))
    assert_follows_robot(batches, TIMES)
    assert (batches[0].frame_id, batches[0].covariances is not None) == (frame, has_covariances)


def test_a_localiser_that_starts_late_still_gives_the_map_frame(tmp_path):
    poses = tf_events(POSES, "odom") + fixed_on_tf("map", "odom", [1.0, 2.0])
    tally = Tally()
    batches = read(write(tmp_path / "bag", poses + CLOUDS), tally=tally)
    assert_follows_robot(batches, TIMES[TIMES > 1])
    assert batches[0].frame_id == "map"
    assert "20 of the 39 frames" in tally.warnings()[0]


def test_another_robots_tf_is_not_mixed_in(tmp_path):
    events = [(time, "/a/tf", message) for time, _, message in TF]
    events += [(t, "/b/tf", m) for t, _, m in fixed_on_tf("map", "base_link", POSES + 0.05)]
    assert_follows_robot(
        read(write(tmp_path / "bag", events + ros.cloud_events(TIMES, "/a/mag"))), TIMES
    )


@pytest.mark.parametrize(
    "events, settings, words",
    [
        (TF, {}, "no topic of readings"),
        (CLOUDS, {}, "no pose"),
        (TF + CLOUDS, {"input.topic": "/mag"}, "Topics that fit: /mag_array"),
        (TF + CLOUDS, {"input.topic": "/tf"}, "not a type of readings"),
        (TF + CLOUDS, {"pose.topic": "/tf"}, "does not take"),
        (TF + CLOUDS, {"pose.covariance_topic": "/amcl"}, "no messages on /amcl"),
        (TF + CLOUDS, {"map_frame": "earth"}, "does not track frame base_link in earth"),
        (TF + CLOUDS, {"input.time_offset": 100}, "input.time_offset"),
        (TF + CLOUDS, {"input.time_offset": 1e10}, "input.time_offset"),
        (TF + CLOUDS, {"array.offsets": [0, 0, 0]}, "describes 1 sensors"),
        (TF + ros.cloud_events(TIMES, frame="board"), {}, "does not track frame board"),
        (odometry() + odometry("/ekf") + CLOUDS, {}, r"/ekf \(Odometry\), /odom"),
        (odometry() + CLOUDS, {"pose.source": "tf"}, "Pose topics: /odom"),
        (odometry() + CLOUDS, {"map_frame": "map"}, "transform from map to odom"),
    ],
)
def test_what_is_missing_is_named(tmp_path, events, settings, words):
    with pytest.raises(MappingError, match=words):
        read(write(tmp_path / "bag", events), settings)
