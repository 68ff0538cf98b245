"""Recordings that each begin at their own origin."""

from dataclasses import replace

import numpy as np

from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.odometry import Odometry

from .drives import POOR, Drive, days, drive

HALL = [(0, 0), (12, 0), (12, 6)]
BACK = [(16, 9), (12, 6), (12, 0), (4, 0), (4, -5)]
BEYOND = [(22, 9), (22, 13), (16, 9), (12.8, 6.6)]
ANNEX = [(24, 9), (22, 9), (22, 13), (16, 9)]
ELSEWHERE = [(0, 10), (8, 10), (8, 16)]


def test_a_recording_is_joined_where_it_overlaps_and_one_that_does_not_is_left_out():
    survey = days(HALL, ELSEWHERE, BACK)
    keyframes, closure = survey.closed()
    recordings, joined = np.cumsum(keyframes.starts), closure.joined
    assert np.array_equal(joined, recordings != 2)
    assert survey.error(keyframes[joined], closure.positions[joined]) < 0.2
    assert np.array_equal(closure.positions[~joined], keyframes.positions[~joined])


def test_a_recording_is_joined_through_a_later_one():
    survey = days(HALL, ANNEX, [*BEYOND[:3], *BACK[1:]])
    keyframes, closure = survey.closed()
    assert closure.joined.all()
    assert survey.error(keyframes, closure.positions) < 0.4


def test_recordings_that_only_cross_are_joined():
    along = sites.lanes(6.0, 6, 1.0)
    survey = days(along, along[:, ::-1] + np.array([0.5, -0.5]), odometry=Odometry(0.004, 0.001))
    keyframes, closure = survey.closed()
    assert closure.joined.all()
    assert survey.error(keyframes, closure.positions) < 0.1


def test_separate_origins_are_found_from_the_data():
    survey = days(HALL, BACK, odometry=Odometry())
    keyframes, closure = survey.closed(is_drifting=False)
    assert survey.error(keyframes, closure.positions) < 0.15


def test_a_recording_that_starts_away_from_the_origin_stays_unless_origins_are_separate():
    survey = days(HALL, ELSEWHERE, own_origins=False)
    assert survey.closed()[1].joined.all()
    assert not survey.closed(origins="separate")[1].joined[-1]


def test_a_false_start_does_not_shut_out_the_drive_after_it():
    assert days([(0, 0), (0.5, 0)], HALL).closed()[1].joined.all()


def test_shared_origins_leave_nothing_out():
    assert days(HALL, ELSEWHERE).closed(origins="shared")[1].joined.all()


def test_a_stated_pose_that_the_field_contradicts_is_left_out():
    survey = days(HALL, ELSEWHERE)
    first, second = survey.recordings
    on_the_hall = replace(second, positions=second.positions + np.array([2.0, 0.0, 0.0]))
    assert not Drive([first, on_the_hall], survey.true_positions).closed()[1].joined[-1]


def test_a_recording_that_fits_two_identical_floors_is_left_out():
    survey, rng = drive(sites.identical_floors), np.random.default_rng(0)
    site = sites.identical_floors(rng)
    visit = sites.Site(site.field, sites.route(sites.ring(10.0, 6.0, 1)[2:], rng)).drive(POOR, rng)
    visit = replace(visit, positions=visit.positions - visit.positions[0], times=visit.times + 1e5)
    closure = Drive([*survey.recordings, visit], survey.true_positions).closed()[1]
    assert closure.joined[0]
    assert not closure.joined[-1]


def test_a_drive_that_is_split_over_files_is_one_recording():
    survey = drive(sites.there_and_back)
    halves = [survey.recordings[0].part(rows) for rows in (slice(150), slice(150, None))]
    split = Drive(halves, survey.true_positions).closed()[1]
    assert len(split.steady_errors) == 1
    assert np.allclose(split.positions, survey.closed()[1].positions)
