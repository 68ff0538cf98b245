import numpy as np
import pytest

from magnetic_array_mapping.calibration.correction import Calibration
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.simulation.tumble import distorted, sensor_errors

ERRORS = sensor_errors(np.random.default_rng(0), 2)
TRUTH = np.tile([30.0, 0.0, -40.0], (5, 2, 1))
RAW = distorted(TRUTH, ERRORS)


def frames(readings, factor=1.0):
    offsets = np.zeros((readings.shape[1], 3))
    return Frames(np.zeros((len(readings), 3)), readings, offsets, microtesla_per_unit=factor)


def calibration(factor=1.0, disabled=None):
    return Calibration(ERRORS.biases, ERRORS.distortions, disabled, 50.0, factor)


def test_it_undoes_the_errors_and_blanks_a_disabled_sensor():
    np.testing.assert_allclose(calibration().apply(frames(RAW)), TRUTH, atol=1e-12)
    calibrated = calibration(disabled=[True, False]).apply(frames(RAW))
    assert np.isnan(calibrated[:, 0]).all()
    np.testing.assert_allclose(calibrated[:, 1], TRUTH[:, 1], atol=1e-12)


@pytest.mark.parametrize(("then", "now"), [(1.0, 1e6), (1e6, 1.0), (1.0, 0.1), (0.013, 0.013)])
def test_the_same_field_in_another_true_unit_is_accepted(then, now):
    np.testing.assert_allclose(calibration(then).apply(frames(RAW, now)), TRUTH, atol=1e-12)


@pytest.mark.parametrize(
    ("then", "now", "scale"),
    [(1.0, 0.1, 0.1), (1.0, 100.0, 100), (1e6, 1.0, 1e-6), (1.0, 1.0, 1e3), (0.013, 0.0133, 1)],
)
def test_another_unit_is_refused(then, now, scale):
    with pytest.raises(MappingError, match=r"another unit.*input\.unit"):
        calibration(then).apply(frames(RAW * scale, now))


def test_a_magnet_met_later_is_not_taken_for_another_unit():
    board = calibration()
    board.apply(frames(RAW * np.nan))
    board.apply(frames(RAW))
    np.testing.assert_allclose(board.apply(frames(distorted(100 * TRUTH, ERRORS)))[..., 0], 3000)


def test_another_sensor_count_and_magnitudes_are_refused():
    with pytest.raises(MappingError, match="for 2 sensors, but the input has 1"):
        calibration().apply(frames(RAW[:, :1]))
    with pytest.raises(MappingError, match="only magnitudes"):
        calibration().apply(frames(RAW[..., 0]))
