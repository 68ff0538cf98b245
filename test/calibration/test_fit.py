"""All boards here are simulated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.calibration.fit import fit_array
from magnetic_array_mapping.calibration.sample import Sample, collect
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.simulation.fields import EARTH_FIELD
from magnetic_array_mapping.simulation.tumble import record_turns, sensor_errors, tumbling

STRENGTH = np.linalg.norm(EARTH_FIELD)
ERRORS = sensor_errors(np.random.default_rng(0), 5)
YAW = Rotation.from_rotvec(np.outer(np.linspace(0, 20, 600), [0, 0, 1]))
PROBES = record_turns(Rotation.random(200, 1), ERRORS, np.random.default_rng(0), 0.0)


def recording(rotations=None, noise_std=0.1):
    rng = np.random.default_rng(2)
    return record_turns(
        tumbling(rng, 1200) if rotations is None else rotations, ERRORS, rng, noise_std
    )


def spiked(readings, share, size):
    rng = np.random.default_rng(3)
    is_spike = rng.random((*readings.shape[:2], 1)) < share
    return readings + is_spike * rng.normal(0, size, readings.shape)


def assert_reads_true(fit, probes=PROBES, tolerance=0.15):
    calibrated = fit.calibration.corrected(probes)[:, list(fit.sensors)]
    np.testing.assert_allclose(np.linalg.norm(calibrated, axis=2), STRENGTH, atol=tolerance)
    assert np.abs(calibrated - calibrated.mean(axis=1, keepdims=True)).max() < tolerance


@pytest.mark.parametrize(("noise_std", "tolerance"), [(0.0, 1e-6), (0.1, 0.1)])
def test_all_sensors_come_to_read_alike(noise_std, tolerance):
    tally = Tally()
    fit = fit_array(Sample(recording(noise_std=noise_std)), tally, STRENGTH)
    assert_reads_true(fit, tolerance=tolerance)
    np.testing.assert_allclose(fit.calibration.biases, ERRORS.biases, atol=tolerance)
    assert (tally.warnings(), tally.dropped()) == ([], {})
    assert min(sensor.coverage for sensor in fit.sensors.values()) > 0.9


def test_without_a_given_strength_the_typical_sensor_keeps_its_scale():
    calibration = fit_array(Sample(recording()), Tally()).calibration
    assert np.median(np.linalg.det(calibration.distortions)) == pytest.approx(1)
    assert calibration.field_strength == pytest.approx(STRENGTH, rel=0.03)


def test_a_turned_and_a_mirrored_sensor_join_the_others_axes():
    mountings = np.array(
        [[[0, -1, 0], [1, 0, 0], [0, 0, 1]], np.diag([1, 1, -1]), *[np.eye(3)] * 3]
    )
    turned, probes = (np.einsum("nmi,mij->nmj", v, mountings) for v in (recording(), PROBES))
    fit = fit_array(Sample(turned), Tally(), STRENGTH)
    assert_reads_true(fit, probes)
    np.testing.assert_allclose(fit.calibration.distortions[2:], [np.eye(3)] * 3, atol=0.15)


def test_known_mountings_give_the_arrays_axes():
    mounting = Rotation.from_rotvec([0, 0, np.pi / 2])
    sample = Sample(recording() @ mounting.as_matrix(), 1.0, np.tile(mounting.as_quat(), (5, 1)))
    distortions = fit_array(sample, Tally(), STRENGTH).calibration.distortions
    np.testing.assert_allclose(distortions, [mounting.as_matrix().T] * 5, atol=0.15)


@pytest.mark.parametrize(("share", "size"), [(0.01, 1e4), (0.05, 10), (0.2, 100)])
def test_spikes_do_not_bend_the_fit(share, size):
    tally = Tally()
    assert_reads_true(fit_array(Sample(spiked(recording(), share, size)), tally, STRENGTH))
    assert tally.dropped()["readings"]["outlier"] == pytest.approx(share * 6000, rel=0.25)


def test_a_passing_magnet_clipping_and_a_long_rest_do_not_bend_the_fit():
    readings = recording()
    readings[300:450] += [15, 0, 5]
    readings = np.concatenate([recording(Rotation.identity(10_000)), np.minimum(readings, 55)])
    assert_reads_true(fit_array(Sample(readings), Tally(), STRENGTH), tolerance=0.3)


TOO_LITTLE = {
    "at rest": lambda: recording(Rotation.identity(600)),
    "vertical": lambda: recording(YAW),
    "vertical, no noise": lambda: recording(YAW, 0.0),
    "vertical, noisy": lambda: recording(YAW, 1.0),
    "vertical, spikes": lambda: spiked(recording(YAW), 0.05, 30),
    "vertical, bumpy floor": lambda: recording(
        Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.05, (600, 3))) * YAW
    ),
    "two circles": lambda: np.concatenate(
        [recording(YAW), recording(Rotation.from_rotvec([0, 2.2, 0]) * YAW)]
    ),
}


@pytest.mark.parametrize("case", TOO_LITTLE)
def test_too_little_rotation_is_refused_with_advice(case):
    with pytest.raises(MappingError, match=r"Too little rotation.*all three of its axes"):
        fit_array(Sample(TOO_LITTLE[case]()), Tally())


@given(
    seed=st.integers(0, 1000), tilt=st.floats(0, 0.05), noise_std=st.sampled_from([0, 0.01, 0.1, 1])
)
def test_turns_about_any_one_axis_are_refused(seed, tilt, noise_std):
    wobble = Rotation.from_rotvec(np.random.default_rng(seed).normal(0, tilt, (600, 3)))
    readings = recording(Rotation.random(None, seed) * YAW * wobble, noise_std)[:, :1]
    with pytest.raises(MappingError, match="all three of its axes"):
        fit_array(Sample(readings), Tally())


def test_strong_soft_iron_is_calibrated_when_all_directions_are_seen():
    stretch = np.array([1.0, 1.4, 0.6])
    assert_reads_true(fit_array(Sample(recording() * stretch), Tally(), STRENGTH), PROBES * stretch)


@pytest.mark.parametrize(
    ("axes", "value", "fault"),
    [
        (slice(None), np.nan, "is dead"),
        (slice(None), [1, 2, 3], "is stuck at (1, 2, 3)"),
        (slice(None), np.random.default_rng(0).normal(5, 0.1, (1200, 3)), "is dead"),
        (1, 7.0, "is stuck on its y axis"),
    ],
)
def test_a_dead_or_stuck_sensor_is_named_and_disabled(axes, value, fault):
    readings, tally = recording(), Tally()
    readings[:, 3, axes] = value
    fit = fit_array(Sample(readings), tally, STRENGTH)
    assert tally.warnings()[0].startswith(f"Sensor 3 {fault}")
    assert np.flatnonzero(fit.calibration.disabled).tolist() == [3]
    assert_reads_true(fit)


def test_a_sensor_that_sticks_halfway_is_named_and_still_calibrated():
    readings, tally = recording(), Tally()
    readings[700:, 0] = readings[700, 0]
    assert_reads_true(fit_array(Sample(readings), tally, STRENGTH))
    assert tally.warnings()[0].startswith("Sensor 0 is dead or stuck in 42%")


def test_a_board_with_no_live_sensor_is_refused():
    with pytest.raises(MappingError, match="Sensor 0 is stuck"):
        fit_array(Sample(np.ones((100, 2, 3))), Tally())


def test_tesla_taken_for_microtesla_is_refused():
    with pytest.raises(MappingError, match=r"input\.unit"):
        fit_array(Sample(recording() * 1e-6), Tally())


@given(seed=st.integers(0, 1000), gain=st.floats(1e-3, 1e3), shift=st.floats(-500, 500))
def test_the_sensors_gain_bias_and_mounting_do_not_change_the_norms(seed, gain, shift):
    def changed(readings):
        return gain * (readings[:, :1] @ Rotation.random(None, seed).as_matrix() + shift)

    fit = fit_array(Sample(changed(recording())), Tally(), STRENGTH)
    assert_reads_true(fit, changed(PROBES))


def test_a_long_recording_is_thinned_evenly():
    numbers = np.arange(1.0, 200_001)[:, None, None] * np.ones(3)
    parts = np.array_split(numbers, 37)
    sample = collect((Frames(part[:, 0], part, np.zeros((1, 3))) for part in parts), Tally())
    np.testing.assert_array_equal(sample.readings, numbers[::8])


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (np.ones((9, 1, 3)), "9 frames"),
        (np.ones((99, 1)), "magnitudes"),
        (np.full((99, 1, 3), 5e7), "input.unit"),
    ],
)
def test_unusable_input_is_refused(readings, message):
    with pytest.raises(MappingError, match=message):
        collect([Frames(np.zeros((len(readings), 3)), readings, np.zeros((1, 3)))], Tally())
