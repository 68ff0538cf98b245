"""The path is corrected, and the odometry's errors are found with it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.mapping.odometry_step import followed_path
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.odometry import Odometry

from .drives import FOUR, GOOD, POOR, WHEELS, drive, wandering_laps


@pytest.mark.parametrize("site", [sites.laps, sites.there_and_back])
@pytest.mark.parametrize("magnitudes", [False, True])
def test_stretches_are_recognised_in_both_directions(site, magnitudes):
    survey = drive(site, magnitudes=magnitudes)
    keyframes, followed = survey.closed()
    assert survey.gain(keyframes, followed) < 0.35
    assert len(followed.loops) > 24  # one a metre
    assert survey.loop_lengths(keyframes, followed).max() < 0.6


def test_a_path_that_only_crosses_itself_is_closed_at_the_crossings():
    survey = drive(sites.grid, replace(POOR, gyro_bias=0.002))
    keyframes, followed = survey.closed()
    assert len(followed.loops) >= 20  # of 25
    assert survey.loop_lengths(keyframes, followed).max() < 0.3
    assert survey.gain(keyframes, followed) < 0.4


def test_the_biases_and_the_rates_are_learned():
    odometry = Odometry(0.05, 0.003, gyro_bias=0.006, velocity_bias=(0.02, -0.015))
    followed = drive(sites.laps, odometry).closed()[1]
    found = followed.steady_errors[0]
    assert found["gyro_bias"] + sites.SPEED * found["veer"] == pytest.approx(0.006, abs=0.001)
    assert (found["velocity_bias_x"], found["velocity_bias_y"]) == pytest.approx(
        (0.02, -0.015), abs=0.01
    )
    assert followed.rates[0] == pytest.approx(0.05, rel=0.3)
    assert drive(sites.laps, GOOD).closed()[1].rates[0] < 0.02


def test_given_rates_are_kept():
    followed = drive(sites.there_and_back).closed(
        pose={"position_drift": 0.031, "heading_drift": 0.007}
    )[1]
    assert followed.rates == pytest.approx((0.031, 0.007))


def test_height_drift_is_taken_out():
    survey = drive(sites.laps, replace(POOR, climb=0.015))
    keyframes, followed = survey.closed()
    assert np.ptp(keyframes.positions[:, 2]) > 1.4
    assert np.ptp(followed.estimate.keyframes.positions[:, 2]) < 0.1
    assert followed.steady_errors[0]["climb"] == pytest.approx(0.015, rel=0.1)


def test_the_field_holds_the_heading_where_there_is_no_loop():
    def weak_steel(rng):
        return sites.over_steel(sites.lanes(15.0, 4, 4.0), rng, moment_std=0.3)

    survey = drive(weak_steel, Odometry(0.01, 0.002, gyro_bias=0.008))
    keyframes, followed = survey.closed()
    found = followed.steady_errors[0]
    assert not len(followed.loops)
    assert found["gyro_bias"] + sites.SPEED * found["veer"] == pytest.approx(0.008, rel=0.2)
    assert survey.gain(keyframes, followed) < 0.3


@pytest.mark.parametrize("sensor_bias_std", [0.0, 0.5])
def test_an_array_measures_the_scale_where_there_is_no_loop(sensor_bias_std):
    survey = drive(sites.no_loop, Odometry(0.01, scale_error=0.08), offsets=board_offsets())
    biases = np.random.default_rng(0).normal(0.0, sensor_bias_std, (30, 3))
    survey.recordings[0].readings[:] += biases
    keyframes, followed = survey.closed(**{"pose.heading_drift": 0.0})
    assert followed.steady_errors[0]["scale_error"] == pytest.approx(0.08, abs=0.02)
    assert survey.gain(keyframes, followed) < 0.4


def test_the_robots_own_field_does_not_hide_the_way_back():
    survey = drive(sites.there_and_back)
    survey.recordings[0].readings[:] += [12.0, -9.0, 4.0]
    keyframes, followed = survey.closed()
    assert len(followed.loops) > 24  # one a metre
    assert survey.gain(keyframes, followed) < 0.5


def test_mirrored_axes_fall_back_on_magnitudes():
    survey = drive(sites.there_and_back)
    survey.recordings[0].readings[..., 1] *= -1
    keyframes, followed = survey.closed()
    assert survey.gain(keyframes, followed) < 0.5


def test_the_stated_uncertainty_is_the_size_of_the_errors_in_position_and_heading():
    squares = []
    for seed in range(6):
        survey = drive(sites.there_and_back, Odometry(0.02, 0.01), seed)
        keyframes, followed = survey.closed()
        variances = np.einsum("kii->i", followed.estimate.covariances)[[0, 1, 5]]
        true_turns = sites.there_and_back(np.random.default_rng(seed)).path.quaternions
        true_turns = true_turns[np.searchsorted(survey.times, keyframes.times)]
        turns = (
            Rotation.from_quat(followed.estimate.keyframes.quaternions)
            * Rotation.from_quat(true_turns).inv()
        )
        errors = np.c_[
            (followed.estimate.keyframes.positions - survey.truth(keyframes))[:, :2],
            turns.as_rotvec()[:, 2],
        ]
        squares.append((errors**2).sum(axis=0) / variances)
    assert np.abs(np.log2(np.sqrt(np.mean(squares, axis=0)))).max() < 1  # within a factor of two


@pytest.mark.parametrize("count", [1, 2, 5, 40])
@pytest.mark.parametrize("moves", [False, True])
def test_a_tiny_or_still_survey_keeps_its_path(count, moves):
    keyframes = drive(sites.no_loop, offsets=board_offsets()).keyframes()[:count]
    if not moves:
        keyframes = replace(keyframes, positions=0 * keyframes.positions)
    followed = followed_path(keyframes, Settings().updated({"pose.errors": "drift"}))
    np.testing.assert_allclose(
        followed.estimate.keyframes.positions, keyframes.positions, atol=0.1 * (count > 5) + 0.03
    )


@pytest.mark.parametrize(
    ("offsets", "most"),
    [(board_offsets(), 0.15), (FOUR, 0.2), (sites.ONE_SENSOR, 0.35)],
    ids=["board", "four", "one"],
)
def test_lanes_that_never_meet_correct_each_other(offsets, most):
    survey = drive(
        lambda rng: sites.over_steel(sites.lanes(6.0, 8, 0.5), rng),
        replace(WHEELS, veer=0.01),
        offsets=offsets,
    )
    keyframes, followed = survey.closed()
    assert not len(followed.loops)
    assert survey.gain(keyframes, followed) < most


def test_turns_that_are_miscounted_are_found():
    survey = drive(sites.laps, replace(GOOD, turn_scale_error=0.15))
    followed = survey.closed()[1]
    assert followed.steady_errors[0]["turn_scale_error"] == pytest.approx(0.15 / 1.15, abs=0.02)
    assert survey.error(followed.estimate.keyframes) < 0.2


def test_a_slip_is_taken_out_where_it_happened():
    survey = drive(partial(sites.over_steel, sites.lanes(6.0, 4, 0.5)), GOOD, offsets=FOUR)
    survey.recordings[0].positions[110:, 0] -= 0.15
    path = survey.closed()[1].estimate.keyframes
    steps = np.diff(path.positions - survey.truth(path), axis=0)
    assert np.abs(steps[np.abs(path.times[1:] - survey.times[110]) < 0.5, 0].sum()) < 0.04


@pytest.mark.parametrize("seed", [1, 2])
def test_passes_that_wander_are_not_pulled_onto_one_line(seed):
    assert drive(wandering_laps, GOOD, seed, magnitudes=True).ratio() < 0.85
