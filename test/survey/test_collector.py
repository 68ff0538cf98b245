from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings.spec import MICROTESLA_PER_UNIT
from magnetic_array_mapping.survey.readings import unit_advice

from ..small_maps import SETTINGS, survey


def collected(*batches, **changes):
    mapper = Mapper(SETTINGS.updated(changes))
    for frames in batches:
        mapper.add(frames)
    return mapper.snapshot()


@pytest.mark.filterwarnings("error")
def test_all_that_is_dropped_is_counted_once():
    frames = survey()
    for row, value in enumerate([np.nan, np.inf, 0.0, 1e9, 200.0], start=20):
        frames.readings[row, 0] = value
    frames.readings[30] = np.nan
    frames.positions[31], frames.positions[32], frames.quaternions[33] = np.nan, 1e12, 0.0
    frames.positions[41], frames.quaternions[41] = frames.positions[40], frames.quaternions[40]
    report = collected(frames, input={"saturation": 150}).report
    assert report["dropped"] == {
        "frames": {"invalid_pose": 3, "no_readings": 1, "too_little_travel": 1},
        "readings": {"missing": 8, "all_zero": 1, "out_of_range": 1, "saturated": 1},
    }
    assert (report["frames"], report["keyframes"], report["readings"]) == (60, 55, 55 * 6 - 5)


def test_without_a_usable_frame_the_error_says_what_was_dropped():
    with pytest.raises(MappingError, match=r"Dropped: 60 frames \(invalid pose\)"):
        collected(replace(survey(), positions=np.full((60, 3), np.nan)))


def test_the_array_may_gain_and_lose_sensors():
    six = survey()
    four = replace(six, readings=six.readings[:, :4], offsets=six.offsets[:4])
    keyframes = collected(four, six, four).keyframes
    assert keyframes.present.sum(axis=1).tolist() == [4] * 60 + [6] * 60 + [4] * 60
    assert np.flatnonzero(keyframes.starts).tolist() == [0, 60, 120]
    np.testing.assert_array_equal(keyframes.magnitudes[:60, :4], keyframes.magnitudes[60:120, :4])


def test_a_map_keeps_its_keyframes_when_more_arrive_or_the_input_is_reused():
    mapper, frames = Mapper(SETTINGS), survey()
    mapper.add(frames)
    mapper.add(survey(seed=1))
    held = mapper.snapshot().keyframes
    before = {name: array.copy() for name, array in held.arrays().items()}
    frames.positions[:] += 1.0
    frames.readings[:] *= 1.1
    mapper.add(frames)
    np.testing.assert_equal(held.arrays(), before)


def test_a_heading_error_of_the_body_moves_the_array():
    frames = replace(survey(), lever_arms=np.tile([2.0, 0.0, 0.0], (60, 1)))
    covariance = collected(frames, pose={"orientation_std": [0, 0, 0.1]}).keyframes.covariances[0]
    np.testing.assert_allclose(np.diag(covariance), [0, 0.04, 0, 0, 0, 0.01])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": np.zeros((60, 2))}, r"positions must be an array of shape \(60, 3\)"),
        ({"readings": np.zeros((60, 5, 3))}, "readings must be"),
        ({"times": list(range(60))}, "times must be"),
        ({"offsets": np.zeros((0, 3))}, "0 sensors"),
        ({"frame_id": "odom"}, "'map', but new poses are in 'odom'"),
    ],
)
def test_frames_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(MappingError, match=message):
        collected(survey(), replace(survey(), **changes))


@pytest.mark.parametrize("assumed", ["T", "uT"])
@pytest.mark.parametrize("true", MICROTESLA_PER_UNIT)
@pytest.mark.parametrize("field", [25.0, 65.0])
def test_the_likely_unit_is_named(assumed, true, field):
    factor = MICROTESLA_PER_UNIT[assumed]
    advice = unit_advice(field / MICROTESLA_PER_UNIT[true] * factor, factor)
    assert advice is None if true == assumed else f"set input.unit to {true}." in advice


def test_raw_counts_are_suspected_where_no_unit_fits():
    assert "raw counts" in unit_advice(3000.0, 1.0)


def test_the_advice_on_the_unit_reaches_the_report_once():
    frames = survey()
    gauss = replace(frames, readings=frames.readings / 100)
    (warning,) = collected(gauss, gauss).report["warnings"]
    assert "set input.unit to G." in warning
    assert collected(frames).report["warnings"] == []
