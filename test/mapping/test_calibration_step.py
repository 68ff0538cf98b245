from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.estimation.calibration.terms import terms_of
from magnetic_array_mapping.estimation.calibration.wording import describe
from magnetic_array_mapping.estimation.plan import Plan
from magnetic_array_mapping.mapping.calibration_step import calibrate_and_choose
from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.simulation import board, laps, paths, tumble
from magnetic_array_mapping.simulation.miscalibration import common_bias

from ..miscalibrated import (
    BIAS,
    CORNERS,
    FAULTS,
    FIELD,
    FOUR,
    POINTS,
    clean_map,
    error_of,
    faulty_map,
    map_of,
    mapper_of,
    survey,
)


def said(field_map):
    return "\n".join(describe(field_map.solution.self_calibration))


def rows_of(frames, rows):
    return replace(frames.part(rows), starts_recording=not rows.start)


def test_a_clean_survey_gives_the_same_map():
    plain = map_of(survey(), self_calibration=False)
    np.testing.assert_array_equal(clean_map().predict(POINTS), plain.predict(POINTS))
    assert "found no error" in said(clean_map())
    assert plain.solution.self_calibration is None


@pytest.mark.parametrize("setting", [{"self_calibration": False}, {"refine_poses": False}])
def test_it_can_be_turned_off(setting):
    assert error_of(map_of(survey(**FAULTS), **setting)) > 20 * error_of(clean_map())


def test_the_magnitude_model_finds_lag_bias_and_mount_within_what_it_states():
    found = faulty_map().solution.self_calibration
    assert found.errors.present() == ["lag", "mount_position", "bias"]
    for name, true in {
        "lag": 0.2,
        "mount_position": FAULTS["mount_position"],
        "bias": BIAS,
    }.items():
        misses = (getattr(found.errors, name) - true) / found.stds[name]
        assert 0.05 < np.nanmax(np.abs(misses)) < 4
    assert error_of(faulty_map()) < 1.5 * error_of(clean_map())
    assert " s late" in said(faulty_map()) and "z unknown" in said(faulty_map())
    assert "bias along z cannot be found" in said(faulty_map())


def test_a_lag_of_several_length_scales_is_found_beside_a_bias():
    errors = map_of(survey(lag=2.0, sensors=common_bias(BIAS))).steady_errors
    assert errors.lag == pytest.approx(2.0, abs=0.02)
    assert errors.bias == pytest.approx(BIAS, abs=0.2)


@pytest.mark.parametrize("seed", [0, 2])
def test_large_pose_errors_do_not_pass_for_a_mount(seed):
    case = laps.laps_case(seed, "independent", laps.laps_field(seed, "dipoles"))
    mapper = Mapper(settings := case.settings)
    mapper.add(case.frames)
    keyframes = mapper.snapshot().keyframes
    assert calibrate_and_choose(keyframes, Plan("refined"), settings)[0].keyframes is keyframes


def test_the_path_stays_on_the_poses_clock_and_the_sensors_are_where_they_read():
    field_map = faulty_map()
    assert np.std(field_map.path.positions - field_map.measured_path.positions) < 0.01
    read = field_map.steady_errors.corrected(field_map.keyframes).magnitudes[field_map.used]
    assert np.std(FIELD.magnitudes(field_map.sensor_positions()) - read) < 0.15


def test_auto_keeps_the_vector_model_for_an_uncalibrated_and_turned_array():
    sensors, turn = tumble.sensor_errors(np.random.default_rng(5), 4), (0.0, 0.0, 0.1)
    sensors.biases += BIAS - sensors.biases.mean(axis=0)
    sensors.distortions += np.diag([1.03, 0.97, 1.0]) - sensors.distortions.mean(axis=0)
    field_map = map_of(survey(FOUR, sensors=sensors, mount_rotation=turn), model="auto")
    errors = field_map.steady_errors
    assert field_map.model == "vector" and not field_map.report["warnings"]
    np.testing.assert_allclose(errors.bias + errors.sensor_biases, sensors.biases, atol=0.5)
    np.testing.assert_allclose(errors.mount_rotation, turn, atol=0.01)
    assert np.std(field_map.mean(POINTS) - FIELD.magnitudes(POINTS)) < 0.03
    assert "turned by up to" in said(field_map)


def test_the_report_holds_the_offsets_of_the_sensors():
    frames, offsets = survey(FOUR), np.array([1.0, -1.0, 2.0, -2.0])
    lengths = np.linalg.norm(frames.readings, axis=2, keepdims=True)
    frames = replace(frames, readings=frames.readings * (1 + offsets[:, None] / lengths))
    for is_wanted in (True, False):
        report = map_of(frames, **{"calibration.estimate_offsets": is_wanted}).report
        assert report["refinement"]["sensor_offsets"] == pytest.approx(
            offsets * is_wanted, abs=0.05
        )


def test_wrong_axes_still_give_the_magnitude_map_without_its_bias():
    frames = survey(sensors=common_bias(BIAS))
    field_map = map_of(replace(frames, readings=frames.readings * [-1, 1, 1]), model="auto")
    assert field_map.model == "magnitude"
    assert "Only the field's magnitude" in field_map.report["warnings"][0]
    assert error_of(field_map) < 1.5 * error_of(clean_map())


def test_a_known_field_strength_pins_the_vertical_bias():
    strength = clean_map().keyframes.magnitudes.mean()
    given = {"calibration.field_strength": float(strength)}
    field_map = map_of(survey(sensors=common_bias((12.0, -9.0, 4.0))), **given)
    assert field_map.steady_errors.bias == pytest.approx([12.0, -9.0, 4.0], abs=0.2)
    assert "is not from the motion" in said(field_map)
    near = {"calibration.field_strength": float(strength) + 0.5}
    assert not map_of(survey(), **near).steady_errors.present()


def test_noisy_tilt_does_not_pass_for_a_vertical_bias():
    frames = survey()
    tilts = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.03, (len(frames), 3)))
    noisy = replace(frames, quaternions=(tilts * Rotation.from_quat(frames.quaternions)).as_quat())
    assert np.isnan(map_of(noisy).solution.self_calibration.stds["bias"][2])


def test_an_array_that_tilts_shows_all_of_its_bias():
    rng = np.random.default_rng(0)
    path = paths.hand_held(paths.through(CORNERS, 600), rng, sway=0.0, tilt=0.7)
    frames = board.record(FIELD, path, rng, offsets=np.zeros((1, 3)))
    field_map = map_of(replace(frames, readings=np.add(frames.readings, [3.0, -2.0, 5.0])))
    assert field_map.steady_errors.bias == pytest.approx([3.0, -2.0, 5.0], abs=0.2)
    assert "cannot" not in said(field_map)


def test_magnitudes_alone_show_the_lag_and_the_level_of_a_recording_that_overlaps():
    def recording(seed, level, shift=0.0):
        frames = survey(seed=seed, lag=-0.15, corners=CORNERS[:: 1 - 2 * (seed % 2)])
        readings = np.linalg.norm(frames.readings, axis=2) + level
        return replace(frames, readings=readings, positions=frames.positions + shift)

    field_map = map_of(recording(0, 0.0), recording(1, 2.0), recording(2, 0.0, [20.0, 0.0, 0.0]))
    assert field_map.steady_errors.lag == pytest.approx(-0.15, abs=0.02)
    assert field_map.steady_errors.levels[:, 0] == pytest.approx([0.0, 2.0, 0.0], abs=0.05)
    assert error_of(field_map) < 1.5 * error_of(clean_map())
    for words in ("s early", "recording 2 reads", "level of recording 3 cannot", "only magnitudes"):
        assert words in said(field_map)


def test_a_bias_that_changes_between_recordings_is_found():
    first, second = (survey(seed=k, sensors=common_bias((3.0 * k, 0.0, 0.0))) for k in (0, 1))
    errors = map_of(first, second).steady_errors
    assert errors.bias[0] + errors.recording_biases[:, 0] == pytest.approx([0.0, 3.0], abs=0.1)


def test_input_without_times_or_orientations_is_told_what_it_cannot_show():
    lines = said(map_of(replace(survey(), times=None, quaternions=None)))
    assert "no times" in lines and "no orientation" in lines


def test_the_live_map_corrects_new_keyframes_and_a_new_recording():
    frames, later = survey(**FAULTS), survey(seed=1, **FAULTS)
    mapper = mapper_of(rows_of(frames, slice(0, 700)), solver="sparse")
    mapper.finish()
    for part in (rows_of(frames, slice(700, None)), rows_of(later, slice(0, 60))):
        mapper.add(part)
        live = mapper.update()
    assert not mapper.is_settled and live.steady_errors.lag.any()
    assert len(live.steady_errors.levels) == 2
    assert error_of(live) < 2 * error_of(clean_map())
    assert np.std((live.path.positions - live.measured_path.positions)[-70:]) < 0.01


def test_a_bias_that_moves_as_the_sensor_warms_is_reported_and_taken_out():
    frames = survey()
    warming = 2.0 * (1 - np.exp(-(frames.times - frames.times[0]) / 25.0))
    frames.readings[:, 0, 2] -= warming
    field_map = map_of(frames, model="vector")
    assert field_map.steady_errors.bias_drifts[0, -1, 2] == pytest.approx(-warming[-1], abs=0.4)
    assert "slowly changing bias: " in said(field_map) and error_of(field_map) < 0.4
    assert field_map.steady_errors.wander_variance > 0.3


def test_a_clock_that_runs_at_another_rate_is_reported_and_taken_out():
    frames = survey()
    read_at = frames.times - 0.004 * (frames.times - frames.times.mean())
    length = np.linalg.norm(frames.readings[:, 0], axis=1)
    frames.readings[:, 0] *= (np.interp(read_at, frames.times, length) / length)[:, None]
    field_map = map_of(frames)
    assert field_map.steady_errors.clock_rates[0] == pytest.approx(0.004, rel=0.25)
    assert "clock rate: " in said(field_map) and error_of(field_map) < 1.5 * error_of(clean_map())


def test_on_rough_poses_only_what_shows_at_every_turn_is_looked_for():
    mapper = mapper_of(survey(**FAULTS), **{"pose.position_std": [0.5, 0.5, 0.0]})
    settings = mapper.settings.updated({"iteration.max_rounds": 4})
    calibrated = calibrate_and_choose(mapper.snapshot().keyframes, Plan("refined"), settings)[0]
    assert "bias" in calibrated.calibration.stds and "lag" not in calibrated.calibration.stds


def test_one_sensor_that_never_turns_is_given_no_mount_rotation():
    keyframes = mapper_of(survey()).snapshot().keyframes
    one = replace(keyframes, present=keyframes.present & (np.arange(len(keyframes.present.T)) == 0))
    fixed = replace(one, quaternions=np.tile([0.0, 0.0, 0.0, 1.0], (len(one), 1)))
    turning, still = ([term.name for term in terms_of(k, 3, True, True)] for k in (one, fixed))
    assert "mount_rotation" in turning and "mount_rotation" not in still
