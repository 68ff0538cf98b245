"""Whether the readings show that the poses drift."""

import pytest

from magnetic_array_mapping.recognition.detection import misses_loops
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.odometry import Odometry

from ..estimation.drives import drive


@pytest.mark.parametrize("site", [sites.laps, sites.there_and_back])
def test_drift_shows_where_places_are_passed_twice(site):
    assert misses_loops(drive(site).keyframes())


@pytest.mark.parametrize("site", [sites.laps, sites.close_lanes, sites.identical_floors])
def test_good_poses_are_cleared(site):
    assert not misses_loops(drive(site, Odometry()).keyframes())


def test_a_field_that_is_exactly_uniform_shows_nothing():
    survey = drive(sites.laps, magnitudes=True)
    survey.recordings[0].readings[:] = 50.0
    assert not misses_loops(survey.keyframes())


def test_late_readings_are_no_sign_of_drift():
    survey = drive(sites.there_and_back, Odometry())
    readings = survey.recordings[0].readings
    readings[4:] = readings[:-4].copy()  # 0.32 m, and twice that between the two directions
    assert not misses_loops(survey.keyframes())
