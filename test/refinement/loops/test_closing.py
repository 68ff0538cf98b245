"""Loops are found, and the odometry's errors with them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.refinement.loops import checks
from magnetic_array_mapping.refinement.loops.closing import close_loops
from magnetic_array_mapping.refinement.loops.motion import measure_motion
from magnetic_array_mapping.refinement.loops.scales import Rates
from magnetic_array_mapping.refinement.loops.track import track_of
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.odometry import Odometry

from .drives import GOOD, POOR, USUAL, drive


@pytest.mark.parametrize("site", [sites.laps, sites.there_and_back])
@pytest.mark.parametrize("magnitudes", [False, True])
def test_stretches_are_recognised_in_both_directions(site, magnitudes):
    survey = drive(site, magnitudes=magnitudes)
    keyframes, closure = survey.closed()
    assert survey.error(keyframes, closure.positions) < 0.35 * survey.error(keyframes)
    assert len(closure.loops) > 30
    assert survey.loop_lengths(keyframes, closure).max() < 0.6


def test_a_path_that_only_crosses_itself_is_closed_at_the_crossings():
    survey = drive(sites.grid, replace(POOR, gyro_bias=0.002))
    keyframes, closure = survey.closed()
    assert len(closure.loops) >= 20  # of 25
    assert survey.loop_lengths(keyframes, closure).max() < 0.3
    assert survey.error(keyframes, closure.positions) < 0.4 * survey.error(keyframes)


def test_an_arrays_small_drift_over_an_area_is_left_to_refinement_on_the_map():
    closure = drive(sites.grid, Odometry(0.015), seed=1, offsets=board_offsets()).closed()[1]
    assert closure.kept_measured == checks.SMALL_DRIFT


def test_the_biases_and_the_rates_are_learned():
    odometry = Odometry(0.05, 0.003, gyro_bias=0.006, velocity_bias=(0.02, -0.015))
    closure = drive(sites.laps, odometry).closed()[1]
    found = closure.steady_errors[0]
    assert found.gyro_bias + sites.SPEED * found.veer == pytest.approx(0.006, abs=0.001)
    assert (found.velocity_bias_x, found.velocity_bias_y) == pytest.approx((0.02, -0.015), abs=0.01)
    assert closure.rates[0] == pytest.approx(0.05, rel=0.3)
    assert drive(sites.laps, GOOD).closed()[1].rates[0] < 0.02


def test_given_rates_are_kept():
    closure = close_loops(drive(sites.laps).keyframes(), Rates(0.031, 0.007, True, True))
    assert closure.rates == pytest.approx((0.031, 0.007))


def test_height_drift_is_taken_out():
    survey = drive(sites.laps, replace(POOR, climb=0.015))
    keyframes, closure = survey.closed()
    assert np.ptp(keyframes.positions[:, 2]) > 1.4
    assert np.ptp(closure.positions[:, 2]) < 0.1
    assert closure.steady_errors[0].climb == pytest.approx(0.015, rel=0.1)


def test_the_field_holds_the_heading_where_there_is_no_loop():
    def weak_steel(rng):
        return sites.over_steel(sites.lanes(15.0, 4, 4.0), rng, moment_std=0.3)

    survey = drive(weak_steel, Odometry(0.01, 0.002, gyro_bias=0.008))
    keyframes, closure = survey.closed()
    assert not len(closure.loops)
    assert closure.steady_errors[0].gyro_bias == pytest.approx(0.008, rel=0.2)
    assert survey.error(keyframes, closure.positions) < 0.3 * survey.error(keyframes)


@pytest.mark.parametrize("sensor_bias_std", [0.0, 0.5])
def test_an_array_measures_the_scale_where_there_is_no_loop(sensor_bias_std):
    survey = drive(sites.no_loop, Odometry(0.01, scale_error=0.08), offsets=board_offsets())
    biases = np.random.default_rng(0).normal(0.0, sensor_bias_std, (30, 3))
    survey.recordings[0].readings[:] += biases
    keyframes = survey.keyframes()
    closure = close_loops(keyframes, Rates(0.02, 0.0, is_heading_given=True))
    assert closure.steady_errors[0].scale_error == pytest.approx(0.08, abs=0.02)
    assert survey.error(keyframes, closure.positions) < 0.4 * survey.error(keyframes)


def test_the_sensors_offsets_do_not_change_an_arrays_motion():
    keyframes, moves = (
        drive(sites.no_loop, offsets=board_offsets(), magnitudes=True).keyframes(),
        [],
    )
    for std in (0.0, 0.5):
        offsets = np.random.default_rng(0).normal(0.0, std, 30)
        biased = replace(keyframes, magnitudes=keyframes.magnitudes + offsets)
        moves.append(measure_motion(biased, track_of(biased), np.arange(200)).arms[:, 0])
    assert np.abs(moves[1] - moves[0]).max() < 1e-3


def test_the_robots_own_field_does_not_hide_the_way_back():
    survey = drive(sites.there_and_back)
    survey.recordings[0].readings[:] += [12.0, -9.0, 4.0]
    keyframes, closure = survey.closed()
    assert len(closure.loops) > 30
    assert survey.error(keyframes, closure.positions) < 0.5 * survey.error(keyframes)


def test_mirrored_axes_fall_back_on_magnitudes():
    survey = drive(sites.there_and_back)
    survey.recordings[0].readings[..., 1] *= -1
    keyframes, closure = survey.closed()
    assert survey.error(keyframes, closure.positions) < 0.5 * survey.error(keyframes)


def test_the_stated_doubt_is_the_size_of_the_errors_in_position_and_heading():
    squares = []
    for seed in range(6):
        survey = drive(sites.there_and_back, Odometry(0.02, 0.01), seed)
        keyframes, closure = survey.closed()
        rows, covariances = closure.remaining.keyframes, closure.remaining.covariances
        true_turns = sites.there_and_back(np.random.default_rng(seed)).path.quaternions
        true_turns = true_turns[np.searchsorted(survey.times, keyframes.times)]
        turns = Rotation.from_quat(closure.quaternions) * Rotation.from_quat(true_turns).inv()
        errors = np.c_[
            (closure.positions - survey.truth(keyframes))[:, :2], turns.as_rotvec()[:, 2]
        ]
        squares.append(
            (errors[rows] ** 2).mean(axis=0) / np.einsum("kii->i", covariances) * len(rows)
        )
    assert np.abs(np.log2(np.sqrt(np.mean(squares, axis=0)))).max() < 1  # within a factor of two


@pytest.mark.parametrize("count", [1, 2, 5, 40])
@pytest.mark.parametrize("moves", [False, True])
def test_a_tiny_or_still_survey_keeps_its_path(count, moves):
    keyframes = drive(sites.no_loop, offsets=board_offsets()).keyframes()[:count]
    if not moves:
        keyframes = replace(keyframes, positions=0 * keyframes.positions)
    closure = close_loops(keyframes, USUAL)
    assert closure.kept_measured
    assert np.array_equal(closure.positions, keyframes.positions)
