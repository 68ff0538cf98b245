"""A false loop is worse than none, and good odometry is left alone."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.odometry import Odometry

from .drives import FINE, GOOD, POOR, drive, lanes_apart


def test_a_correction_that_may_do_harm_is_cut_back_and_still_closes_the_loops():
    survey = drive(sites.there_and_back, Odometry(0.02, 0.01), seed=5)
    keyframes, followed = survey.closed()
    assert survey.gain(keyframes, followed) < 1
    errors = (followed.estimate.keyframes.positions - survey.truth(keyframes))[followed.loops]
    assert np.sqrt(np.mean(np.diff(errors, axis=1) ** 2) * 3) < 0.1  # 0.25 m as measured


def test_an_array_does_not_take_the_robots_own_field_for_a_turn():
    survey = drive(lanes_apart(0.4), FINE, offsets=board_offsets())
    survey.recordings[0].readings[:] += [1.5, -1.0, 0.0]
    keyframes, followed = survey.closed()
    assert followed.estimate.calibration.errors.bias == pytest.approx([1.5, -1.0, 0.0], abs=0.05)
    assert survey.gain(keyframes, followed) <= 1.0


def test_identical_floors_stay_apart_and_each_closes_its_own_loops():
    survey = drive(sites.identical_floors, replace(POOR, climb=0.004))
    keyframes, followed = survey.closed()
    heights = survey.truth(keyframes)[followed.loops][..., 2]
    assert np.ptp(heights, axis=1).max() < 1.5  # the stairs pass over the lower floor
    assert min((heights == 0.0).sum(), (heights == 3.0).sum()) > 50
    assert followed.estimate.keyframes.positions[-1, 2] == pytest.approx(3.0, abs=0.3)
    assert survey.gain(keyframes, followed) < 0.3


@pytest.mark.parametrize("site", [sites.laps, sites.there_and_back])
def test_drift_is_found_from_the_data(site):
    survey = drive(site)
    keyframes, followed = survey.closed(**{"pose.errors": "auto"})
    assert survey.gain(keyframes, followed) < 0.35


@pytest.mark.parametrize(
    ("site", "magnitudes"),
    [
        (sites.repeating_aisles, False),
        (sites.repeating_aisles, True),
        (sites.no_loop, False),
        (sites.close_lanes, True),
    ],
)
def test_no_loop_is_closed_where_there_only_seems_to_be_one(site, magnitudes):
    survey = drive(site, GOOD, magnitudes=magnitudes)
    keyframes, followed = survey.closed()
    assert not len(followed.loops)
    assert survey.gain(keyframes, followed) <= 1.05


@pytest.mark.parametrize("offsets", [sites.ONE_SENSOR, board_offsets()], ids=["one", "board"])
def test_perfect_odometry_is_kept_and_its_uncertainty_is_stated(offsets):
    keyframes, followed = drive(sites.no_loop, Odometry(), offsets=offsets).closed()
    assert not followed.is_moved
    assert np.array_equal(followed.estimate.keyframes.positions, keyframes.positions)
    assert followed.estimate.covariances[-1, 1, 1] > 0.05**2


def test_a_field_that_is_exactly_uniform_moves_nothing():
    survey = drive(sites.laps, magnitudes=True)
    survey.recordings[0].readings[:] = 50.0
    assert not survey.closed()[1].is_moved
