"""Recordings that each begin at their own origin."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.odometry import Odometry, from_own_origin
from magnetic_array_mapping.simulation.paths import Path

from .drives import GOOD, POOR, Drive, days, drive

HALL = [(0, 0), (12, 0), (12, 6)]
BACK = [(16, 9), (12, 6), (12, 0), (4, 0), (4, -5)]
BEYOND = [(22, 9), (22, 13), (16, 9), (12.8, 6.6)]
ANNEX = [(24, 9), (22, 9), (22, 13), (16, 9)]
ELSEWHERE = [(0, 10), (8, 10), (8, 16)]


def test_a_recording_is_joined_where_it_overlaps_and_one_that_does_not_is_left_out():
    survey = days(HALL, ELSEWHERE, BACK)
    keyframes, followed = survey.closed()
    recordings, joined = np.cumsum(keyframes.starts), followed.joined
    assert np.array_equal(joined, recordings != 2)
    assert survey.error(followed.estimate.keyframes) < 0.2


def test_a_recording_is_joined_through_a_later_one():
    survey = days(HALL, ANNEX, [*BEYOND[:3], *BACK[1:]])
    followed = survey.closed()[1]
    assert followed.joined.all()
    assert survey.error(followed.estimate.keyframes) < 0.4


def test_recordings_that_only_cross_are_joined():
    along = sites.lanes(6.0, 6, 1.0)
    survey = days(along, along[:, ::-1] + np.array([0.5, -0.5]), odometry=Odometry(0.004, 0.001))
    followed = survey.closed()[1]
    assert followed.joined.all()
    assert survey.error(followed.estimate.keyframes) < 0.1


def test_separate_origins_are_found_from_the_data():
    survey = days(HALL, BACK, odometry=Odometry())
    followed = survey.closed(**{"pose.errors": "auto"})[1]
    assert survey.error(followed.estimate.keyframes) < 0.15


def test_a_recording_that_starts_away_from_the_origin_stays_unless_origins_are_separate():
    survey = days(HALL, ELSEWHERE, own_origins=False)
    assert survey.closed()[1].joined.all()
    assert not survey.closed(**{"loops.origins": "separate"})[1].joined[-1]


def test_a_false_start_does_not_shut_out_the_drive_after_it():
    assert days([(0, 0), (0.5, 0)], HALL).closed()[1].joined.all()


def test_shared_origins_leave_nothing_out():
    assert days(HALL, ELSEWHERE).closed(**{"loops.origins": "shared"})[1].joined.all()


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
    followed = Drive([*survey.recordings, visit], survey.true_positions).closed()[1]
    assert followed.joined[0]
    assert not followed.joined[-1]


def test_a_drive_that_is_split_over_files_is_one_recording():
    survey = drive(sites.there_and_back)
    halves = [survey.recordings[0].part(rows) for rows in (slice(150), slice(150, None))]
    split = Drive(halves, survey.true_positions).closed()[1]
    assert len(split.steady_errors) == 1
    assert np.allclose(
        split.estimate.keyframes.positions,
        survey.closed()[1].estimate.keyframes.positions,
        atol=0.02,
    )


def test_a_later_recording_is_joined_with_a_bias_and_a_gain_of_its_own():
    ring = sites.ring(6.0, 4.0, 2)
    survey = days(ring, ring[::-1] + 0.1)
    survey.recordings[1].readings[:] = 1.04 * survey.recordings[1].readings + [6.0, -4.0, 0.0]
    followed = survey.closed()[1]
    errors = followed.estimate.calibration.errors
    assert followed.joined.all() and survey.error(followed.estimate.keyframes) < 0.15
    assert np.diff(errors.recording_biases, axis=0)[0, :2] == pytest.approx([6.0, -4.0], abs=0.3)
    assert errors.recording_gains[1] == pytest.approx(0.04, abs=0.015)


@pytest.mark.parametrize("silence", [0.0, 30.0])
def test_odometry_that_restarts_at_zero_is_joined(silence):
    survey = drive(sites.there_and_back, GOOD)
    frames, later = survey.recordings[0], slice(200, None)
    restarted = from_own_origin(Path(frames.positions[later], frames.quaternions[later]))
    frames.positions[later], frames.quaternions[later] = restarted.positions, restarted.quaternions
    frames.times[later] += silence
    survey = Drive([frames], survey.true_positions)
    keyframes, followed = survey.closed()
    assert followed.joined.all() and survey.gain(keyframes, followed) < 0.03
