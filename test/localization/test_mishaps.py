"""What goes wrong with the robot, the building and the input."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Localizer, MappingError
from magnetic_array_mapping.localization.estimates import Estimates
from magnetic_array_mapping.localization.hypotheses import spreads_of
from magnetic_array_mapping.poses.batch import Poses
from magnetic_array_mapping.poses.jumps import Jump
from magnetic_array_mapping.simulation.driving import carried_off, with_steel

from .floor import BOARD, LAP, ONE, OTHER_FIELD, atlas, drive, errors, localized, odometry


@pytest.mark.parametrize("offsets", [ONE, BOARD], ids=["one", "board"])
def test_in_another_building_it_keeps_searching(offsets):
    _, estimates, _ = localized(drive(LAP[:4], offsets, OTHER_FIELD))
    assert set(estimates.status) == {"searching"} and not estimates.has_pose.any()


def test_a_robot_that_is_carried_off_is_lost_at_once_and_found_again():
    before, after = drive(LAP[:2]), drive(LAP[2:])
    localizer, estimates, _ = localized(carried_off(before, after))
    later = estimates[len(before) :]
    assert estimates.is_found[len(before) - 1] and later.status[25] == "lost"
    assert later.is_found[150:].all() and errors(later, after)[150:].max() < 0.1
    assert not localizer.changes


def test_a_robot_that_is_carried_onto_the_map_from_beyond_it_is_found():
    before, after = drive([(0.5, 2.0), (7.5, 2.0)]), drive(LAP[:3])
    after.readings[:25] = np.linspace(before.readings[-1], after.readings[25], 25)  # with no leap
    estimates = localized(carried_off(before, after))[1][len(before) :]
    assert estimates.is_found[-50:].all() and errors(estimates, after)[-50:].max() < 0.1


def test_off_the_map_it_follows_the_odometry_ever_less_surely_and_comes_back():
    true = drive([(0.5, 2.0), (22.0, 2.0), (22.0, 2.5), (0.5, 2.5)])
    _, estimates, _ = localized(true)
    away, spreads = true.positions[:, 0] > 8, spreads_of(estimates.covariances)
    outward = away & (np.arange(len(true)) < len(true) // 2 - 20)
    assert (np.diff(spreads[outward][::25]) > 0).all()
    assert (errors(estimates, true)[away] < 3 * spreads[away]).all()
    assert estimates.status[away][0] == "found" and estimates.status[away][-1] == "lost"
    assert estimates.is_found[-1] and errors(estimates, true)[-1] < 0.1


@pytest.mark.parametrize("offsets", [ONE, BOARD], ids=["one", "board"])
def test_new_steel_does_not_drag_the_pose_and_is_reported(offsets):
    true, steel = drive(offsets=offsets), slice(220, 340)
    assert not localized(true)[0].changes
    localizer, estimates, accuracy = localized(with_steel(true, steel, np.random.default_rng(0)))
    assert accuracy.largest_error < 0.2 and estimates.is_found[-1]
    worst = max(localizer.changes, key=lambda change: change.miss)
    assert worst.miss > 5
    assert np.linalg.norm(true.positions[steel] - worst.position, axis=1).min() < 0.3


@pytest.mark.parametrize("start", [0, 200])
def test_a_bias_that_has_changed_is_learned(start):
    true, bias = drive(), np.array([6.0, -5.0, 3.0])
    true.readings[start:] += bias
    localizer, estimates, _ = localized(true)
    assert estimates.is_found[-100:].all() and errors(estimates, true)[-100:].max() < 0.1
    np.testing.assert_allclose(localizer.bias, bias, atol=0.7)


def test_spikes_gaps_and_bad_poses_are_counted_and_do_no_harm():
    true = drive()
    frames = odometry(true)
    frames.readings[200:203] += 300.0
    frames.readings[300:330] = np.nan
    frames.positions[400] = np.nan
    localizer = Localizer(atlas())
    estimates = localizer.add(frames)
    kept = true.part(np.arange(len(true)) != 400)
    assert estimates.is_found[100:].all() and errors(estimates, kept)[100:].max() < 0.1
    dropped = localizer.tally.dropped()
    assert dropped["frames"] == {"invalid_pose": 1, "leap": 1} and dropped["readings"]["missing"]


def test_an_array_goes_on_when_some_of_its_sensors_fall_silent():
    true = drive(LAP[:3], BOARD)
    true.readings[150:, :18] = np.nan
    _, estimates, accuracy = localized(true)
    assert estimates.is_found[100:].all() and accuracy.largest_error < 0.1


def test_a_jump_of_the_odometry_is_not_taken_as_travel():
    true, localizer = drive(LAP[:3]), Localizer(atlas())
    frames, shift = odometry(true), (5.0, -2.0, 0.0, 0.0, 0.0, 0.6, 0.8)
    first, later = frames.part(slice(200)), frames.part(slice(200, None))
    moved = Poses.repeated(shift, 1) @ Poses(later.positions, later.quaternions, np.zeros(1, int))
    jump = Jump(0, 1, "odom", 5.0, Poses.repeated(shift, 1), has_odometry=False)
    later = replace(later, positions=moved.positions, quaternions=moved.quaternions, jumps=(jump,))
    estimates = Estimates.join([localizer.add(first), localizer.add(later)])
    assert estimates.is_found[150:].all() and errors(estimates, true)[150:].max() < 0.1


def test_a_new_recording_is_searched_for_anew():
    localizer, true = localized(drive(LAP[:2]))[0], drive(LAP[2:4])
    estimates = localizer.add(replace(odometry(true), starts_recording=True))
    assert estimates.status[0] == "searching" and errors(estimates, true)[-1] < 0.1


def test_frames_of_the_wrong_shape_are_refused_and_none_give_none():
    frames, localizer = drive(LAP[:2]), Localizer(atlas())
    assert not len(localizer.add(frames.part(slice(0))))
    assert not len(localizer.add(replace(frames, positions=np.nan * frames.positions)))
    with pytest.raises(MappingError, match="readings"):
        localizer.add(replace(frames, readings=frames.readings[1:]))
