from dataclasses import astuple, replace

import numpy as np
import pytest

from magnetic_array_mapping.gp.models.magnitude import MagnitudeModel
from magnetic_array_mapping.gp.models.magnitude_learning import _Patch, learn
from magnetic_array_mapping.settings import KernelSettings
from magnetic_array_mapping.simulation import paths

from ..problems import observations_along

PATH = paths.lawnmower(8.0, 8.0, 1.0, 600)


def with_pose_errors(std, **options):
    observations = observations_along(PATH, pose_std=(std, std, 0, 0, 0, 0), **options)
    errors = np.random.default_rng(3).normal(size=(len(PATH), 3)) * [std, std, 0]
    return replace(observations, centres=observations.centres + errors)


@pytest.mark.parametrize("std", [0.0, 0.1, 0.3])
def test_pose_error_is_taken_neither_for_noise_nor_for_a_longer_length_scale(std):
    kernel, bias_std = learn(with_pose_errors(std), with_biases=True)
    length_scale, signal_std, noise_std = astuple(kernel)
    assert length_scale == pytest.approx(0.55, rel=0.1)
    assert signal_std == pytest.approx(3.5, rel=0.25)
    assert noise_std == pytest.approx(0.2, rel=0.1)
    assert bias_std == 0


def test_given_values_are_kept():
    kernel = learn(with_pose_errors(0.01), (0.123456, None, 0.5))[0]
    assert (kernel.length_scale, kernel.noise_std) == (0.123456, 0.5)


def test_sensor_biases_are_not_taken_for_noise():
    observations = with_pose_errors(0.01)
    biases = np.random.default_rng(4).normal(0.0, 0.5, 30)
    kernel, bias_std = learn(
        replace(observations, values=observations.values + biases), with_biases=True
    )
    assert bias_std == pytest.approx(biases.std(), rel=0.2)
    assert kernel.noise_std == pytest.approx(0.2, rel=0.15)


def test_one_sensor_with_overstated_pose_errors_keeps_some_noise():
    path = paths.lawnmower(4.0, 4.0, 1.0, 400)
    observations = observations_along(path, np.zeros((1, 3)), noise_std=0.05)
    assert 0.02 < learn(observations)[0].noise_std < 0.1


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    frames, sensors = np.divmod(np.arange(0, 900, 7), 30)
    patch = _Patch(with_pose_errors(0.1), frames, sensors, np.linspace(0.0, 0.5, len(PATH)))
    values = np.array([0.5, 3.0, 0.3, 0.2])
    differences = [
        patch.terms(values * step)[0] - patch.terms(values / step)[0]
        for step in np.exp(1e-5 * np.eye(4))
    ]
    gradient = patch.terms(values)[1]
    np.testing.assert_allclose(gradient, np.divide(differences, 2e-5), rtol=1e-5)


def test_under_drift_one_sensors_disagreement_at_crossings_counts_as_noise():
    path, rng = paths.square_laps(2.0, 4, 400), np.random.default_rng(0)
    observations = observations_along(path, np.zeros((1, 3)), (0.0,) * 6, noise_std=0.05)
    drifted = replace(observations, centres=paths.with_drift(path, rng, 0.03).positions)
    variance = 0.03**2 * np.linspace(0.0, 32.0, len(path))
    model = MagnitudeModel.learn(drifted, 0.0, KernelSettings(), variance).model
    assert model.hyperparameters.noise_std > 0.15


def test_a_trend_across_the_site_does_not_hide_the_fields_detail():
    path = paths.lawnmower(30.0, 30.0, 1.0, 12_000)
    observations = observations_along(path, np.zeros((1, 3)), (0.0,) * 6)
    trend = 12 * np.sin(observations.points[..., 1] / 8)
    kernel = learn(replace(observations, values=observations.values + trend))[0]
    assert kernel.length_scale < 0.67 and kernel.noise_std < 0.25
