"""A false loop is worse than none, and good poses are left alone."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.refinement.loops import checks, detection, network, recognition, track
from magnetic_array_mapping.refinement.loops.stations import stations_of
from magnetic_array_mapping.refinement.loops.track import track_of
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.odometry import Odometry

from .drives import FINE, GOOD, POOR, drive, lanes_apart


@pytest.mark.parametrize(
    ("site", "magnitudes"),
    [
        (sites.repeating_aisles, False),
        (sites.nearly_uniform, False),
        (sites.no_loop, False),
        (sites.close_lanes, True),
        (lanes_apart(0.2), False),
    ],
)
def test_no_loop_is_closed_where_there_only_seems_to_be_one(site, magnitudes):
    survey = drive(site, GOOD, magnitudes=magnitudes)
    keyframes, closure = survey.closed()
    assert not len(closure.loops)
    assert survey.error(keyframes, closure.positions) <= 1.05 * survey.error(keyframes)


def test_a_correction_that_may_do_harm_is_cut_back_and_still_closes_the_loops():
    survey = drive(sites.there_and_back, Odometry(0.02, 0.01), seed=5)
    keyframes, closure = survey.closed()
    assert survey.error(keyframes, closure.positions) < survey.error(keyframes)
    errors = (closure.positions - survey.truth(keyframes))[closure.loops]
    assert np.sqrt(np.mean(np.diff(errors, axis=1) ** 2) * 3) < 0.1  # 0.25 m as measured


def test_an_unnoticed_field_of_the_robot_misleads_neither_the_compass_nor_the_loops(monkeypatch):
    monkeypatch.setattr(track, "_CLEAR_BIAS", 1e3)
    survey = drive(sites.repeating_aisles, GOOD)
    survey.recordings[0].readings[:] += [0.0, 3.0, 0.0]
    assert survey.ratio() <= 1.05


def test_an_array_does_not_take_the_robots_own_field_for_a_turn():
    survey = drive(lanes_apart(0.4), FINE, offsets=board_offsets())
    survey.recordings[0].readings[:] += [1.5, -1.0, 0.0]
    assert survey.ratio() <= 1.05


def test_a_kept_path_states_the_doubt_of_its_random_drift():
    closure = drive(sites.no_loop, GOOD, magnitudes=True).closed()[1]
    assert closure.kept_measured == checks.NO_LOOP
    assert 0.15 < closure.remaining.position_std() < 0.5


def test_a_field_that_is_exactly_uniform_has_no_matches():
    survey = drive(sites.laps, magnitudes=True)
    survey.recordings[0].readings[:] = 50.0
    assert not len(detection.clear_revisits(stations_of(track_of(survey.keyframes()))))
    assert survey.closed()[1].kept_measured == checks.NO_LOOP


def test_identical_floors_stay_apart_and_each_closes_its_own_loops():
    survey = drive(sites.identical_floors, replace(POOR, climb=0.004))
    keyframes, closure = survey.closed()
    heights = survey.truth(keyframes)[closure.loops][..., 2]
    assert np.ptp(heights, axis=1).max() < 1.5  # the stairs pass over the lower floor
    assert min((heights == 0.0).sum(), (heights == 3.0).sum()) > 50
    assert closure.positions[-1, 2] == pytest.approx(3.0, abs=0.3)
    assert survey.error(keyframes, closure.positions) < 0.3 * survey.error(keyframes)


def test_a_correction_that_fits_worse_is_not_taken(monkeypatch):
    tighten = recognition.tighten

    def spoil(built, likeness):
        tighten(built, likeness)
        poses = built.graph.unknowns.poses
        poses[:, 0] += np.linspace(0.0, 3.0, len(poses))

    monkeypatch.setattr(recognition, "tighten", spoil)
    keyframes, closure = drive(sites.laps, GOOD).closed()
    assert closure.kept_measured == checks.FITS_WORSE
    assert np.array_equal(closure.positions, keyframes.positions)


@pytest.mark.parametrize("site", [sites.laps, sites.there_and_back])
def test_drift_is_found_from_the_data(site):
    survey = drive(site)
    keyframes, closure = survey.closed(is_drifting=False)
    assert survey.error(keyframes, closure.positions) < 0.35 * survey.error(keyframes)


@pytest.mark.parametrize("site", [sites.laps, sites.close_lanes, sites.identical_floors])
def test_good_poses_are_cleared_without_a_graph(site, monkeypatch):
    monkeypatch.setattr(network.Network, "__init__", None)
    assert drive(site, Odometry()).closed(is_drifting=False)[1] is None


def test_late_readings_are_no_sign_of_drift():
    survey = drive(sites.there_and_back, Odometry())
    readings = survey.recordings[0].readings
    readings[4:] = readings[:-4].copy()  # 0.32 m, and twice that between the two directions
    assert survey.closed(is_drifting=False)[1] is None
