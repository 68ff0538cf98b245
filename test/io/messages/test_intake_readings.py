import numpy as np
import pytest

from magnetic_array_mapping.limits import MAX_SENSORS

from .. import ros_messages as ros
from ..ros_messages import OFFSETS, Rig, assert_follows_robot, joined, readings_at, static_event

TF = ros.tf_events(np.arange(31) / 10)
TIMES = 0.1 + np.arange(50) / 20
NAMES = ["mag_1", "mag_2", "mag_10"]
GIVEN = {"array.offsets": OFFSETS.ravel().tolist()}
TOPICS = {"input.topics": NAMES}
STATIC = [
    static_event("base_link", name, place) for name, place in zip(NAMES, OFFSETS, strict=True)
]


def field_events(shared, skip=lambda time, sensor: False, frames=NAMES, spread=0.004):
    """The sensors are read one after another, and the last is received first."""
    return [
        (
            time + 0.06 * (2 - sensor),
            "/mag" if shared else f"/{NAMES[sensor]}",
            ros.field(time + spread * (sensor - 1), frames[sensor], readings_at(time)[sensor]),
        )
        for time in TIMES
        for sensor in range(3)
        if not skip(time, sensor)
    ]


@pytest.mark.parametrize("every", [1, 17, 1000])
@pytest.mark.parametrize("shared", [False, True])
def test_single_sensors_are_grouped_by_stamp_and_placed_by_static_tf(shared, every):
    rig = Rig({} if shared else TOPICS)
    assert_follows_robot(rig.play(TF + STATIC + field_events(shared), every), TIMES)
    assert not rig.tally.dropped()


def test_offsets_and_rotations_may_come_from_the_settings():
    rotations = ros.yaw(np.array([0.0, 1.0, 2.0]))
    rig = Rig(TOPICS | GIVEN | {"array.rotations": rotations.ravel().tolist()})
    batches = rig.play(TF + field_events(False, frames=["base_link"] * 3))
    assert_follows_robot(batches, TIMES)
    np.testing.assert_allclose(batches[0].mountings, rotations)


def test_late_static_transforms_give_the_mountings():
    static = [
        static_event("base_link", name, OFFSETS[index], ros.yaw(index), time=2.0 + index / 10)
        for index, name in enumerate(NAMES)
    ]
    batches = Rig().play(TF + static + field_events(True))
    assert_follows_robot(batches, TIMES)
    np.testing.assert_allclose(batches[0].mountings, ros.yaw(np.arange(3)), atol=1e-12)


@pytest.mark.parametrize("settings", [TOPICS, {"array.sensor_frames": NAMES}])
@pytest.mark.parametrize("silent", [(0.0, 9.0), (0.0, 2.0), (1.5, 1.8)])
def test_a_silent_sensor_keeps_the_others_indices(settings, silent):
    def skip(time, sensor):
        return sensor == 1 and silent[0] < time < silent[1]

    batches = Rig(settings).play(TF + STATIC + field_events(settings != TOPICS, skip))
    expected = readings_at(TIMES)
    expected[[skip(time, 1) for time in TIMES], 1] = np.nan
    np.testing.assert_allclose(joined(batches, "readings"), expected)
    np.testing.assert_allclose(batches[-1].offsets[[0, 2]], OFFSETS[[0, 2]])


def test_a_sensor_that_starts_late_is_added_at_the_end():
    events = field_events(True, lambda time, sensor: sensor == 0 and time < 2)
    batches = Rig().play(TF + STATIC + events)
    np.testing.assert_allclose(batches[0].offsets, OFFSETS[[1, 2]])
    np.testing.assert_allclose(batches[-1].offsets, OFFSETS[[1, 2, 0]])
    np.testing.assert_allclose(batches[-1].readings[-1], readings_at(TIMES[-1])[[1, 2, 0]])


def test_a_sensor_that_tf_does_not_place_costs_only_its_own_readings():
    rig = Rig()
    readings = joined(rig.play(TF + STATIC[:2] + field_events(True)), "readings")
    np.testing.assert_allclose(readings[:, :2], readings_at(TIMES)[:, :2])
    assert np.isnan(readings[:, 2]).all()
    assert "mag_10" in rig.tally.warnings()[0]


def test_one_sensor_sits_at_the_origin():
    batches = Rig().play(TF + [(t, "/mag", ros.field(t, "base_link", [1, 2, 3])) for t in TIMES])
    np.testing.assert_array_equal(batches[0].offsets, [[0, 0, 0]])
    np.testing.assert_allclose(joined(batches, "positions"), ros.position_at(TIMES))


@pytest.mark.parametrize(
    "settings, words", [({}, "array.offsets"), ({"array.offsets": [0] * 6}, "2 sensors")]
)
def test_sensors_without_places_are_not_guessed(settings, words):
    rig = Rig(settings)
    assert not rig.play(TF + field_events(True))
    assert words in rig.intake.waiting_for()
    assert rig.dropped() == {"no_array_layout": len(TIMES)}


@pytest.mark.parametrize("clock_error", [0.0, -1.7e9, 40.0])
@pytest.mark.parametrize("form", ["32", "64", "zero stamp"])
def test_readings_without_a_stamp_are_put_on_the_poses_clock(form, clock_error):
    def message(time):
        if form == "zero stamp":
            return ros.cloud(None, readings=readings_at(time))
        return ros.multi_array(readings_at(time) * 1e-6, int(form))

    events = TF + [(time, "/mag", message(time)) for time in TIMES]
    events = [(time + clock_error, topic, each) for time, topic, each in events]
    assert_follows_robot(Rig(GIVEN).play(events), TIMES)


def test_a_multi_array_may_be_placed_by_tf_and_be_in_counts():
    events = [(time, "/mag", ros.multi_array(readings_at(time) / 0.15)) for time in TIMES]
    rig = Rig({"array.sensor_frames": NAMES, "input.unit": 0.15})
    assert_follows_robot(rig.play(TF + STATIC + events), TIMES)


@pytest.mark.parametrize("sensors", [(0, 2), (2, 0, 1), (1,)])
def test_a_cloud_may_leave_out_or_reorder_its_points(sensors):
    events = ros.cloud_events(TIMES[:10]) + ros.cloud_events(TIMES[10:], sensors=sensors)
    expected = readings_at(TIMES)
    expected[10:, [sensor not in sensors for sensor in range(3)]] = np.nan
    np.testing.assert_allclose(joined(Rig().play(TF + events), "readings"), expected, atol=1e-4)


@pytest.mark.parametrize("settings, order", [({}, [0, 2, 1]), (GIVEN, [0, 1, 2])])
def test_a_point_that_the_first_clouds_lack_is_used_when_it_comes(settings, order):
    events = ros.cloud_events(TIMES[:10], sensors=(0, 2)) + ros.cloud_events(TIMES[10:])
    last = Rig(settings).play(TF + events)[-1]
    np.testing.assert_allclose(last.offsets, OFFSETS[order], atol=1e-6)
    np.testing.assert_allclose(last.readings[-1], readings_at(TIMES[-1])[order], atol=1e-4)


def test_a_point_that_is_all_nan_at_first_gets_its_place_later():
    events = ros.cloud_events(TIMES)
    for _, _, message in events[:10]:
        message.data.view("<f4")[6:12] = np.nan
    batches = Rig().play(TF + events)
    assert np.isnan(joined(batches, "readings")).sum() == 30
    assert_follows_robot(batches[-1:], TIMES[-len(batches[-1]) :])


def test_a_field_path_may_lead_to_a_list_of_sensors():
    def message(time):
        sensors = [ros.field(None, "", reading) for reading in readings_at(time)]
        return ros.make("board/Samples", ros.header(time, "base_link"), sensors)

    rig = Rig(GIVEN | {"input.field": "sensors"})
    assert_follows_robot(rig.play(TF + [(t + 0.2, "/board", message(t)) for t in TIMES]), TIMES)


@pytest.mark.parametrize(
    "message, words",
    [
        (ros.multi_array(np.ones(3 * MAX_SENSORS + 3)), f"limit is {MAX_SENSORS}"),
        (ros.multi_array(np.ones(8)), "8 numbers"),
        (ros.multi_array(np.ones(6)), "array.offsets describes 3"),
        (ros.pose("PoseStamped", 0.0), "input.field"),
    ],
)
def test_a_bad_message_is_counted_and_explained(message, words):
    rig = Rig(GIVEN)
    assert not rig.play([(0.0, "/mag", message)])
    assert rig.dropped("messages") == {"malformed": 1}
    assert words in rig.tally.warnings()[0]
    assert words in rig.intake.waiting_for()


def test_calibration_needs_neither_poses_nor_places():
    batches = Rig(need_poses=False).play(field_events(True))
    np.testing.assert_allclose(joined(batches, "readings"), readings_at(TIMES))
    assert not joined(batches, "positions").any()
