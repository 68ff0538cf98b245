from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.poses.retiming import Retimer


def circling(times):
    """Quaternions change their sign at random, as they may."""
    positions = np.column_stack([np.cos(times), np.sin(times), 0 * times])
    quaternions = Rotation.from_rotvec(np.outer(times, [0, 0, 1])).as_quat()
    quaternions *= np.random.default_rng(0).choice([-1, 1], (len(times), 1))
    return Frames(positions, np.ones((len(times), 1)), np.zeros((1, 3)), quaternions, times)


def misses(frames, seconds):
    true = circling(frames.times + seconds)
    turns = Rotation.from_quat(frames.quaternions) * Rotation.from_quat(true.quaternions).inv()
    return np.linalg.norm(frames.positions - true.positions, axis=1) + turns.magnitude()


@pytest.mark.parametrize("seconds", [-0.23, 0.23])
def test_poses_are_interpolated_and_extrapolated_at_the_ends(seconds):
    found = misses(Retimer(seconds)(circling(np.arange(0, 8, 0.02))), seconds)
    assert found[15:-15].max() < 1e-4
    assert found.max() < 1.05 * seconds**2  # the curve's bend; holding the pose would miss by 0.46


def test_single_frames_get_past_poses_as_well_as_a_batch_does():
    retime = Retimer(-0.23)
    found = [misses(retime(circling(np.array([t]))), -0.23) for t in np.arange(0, 3, 0.02)]
    assert np.max(found[15:]) < 1e-4


@pytest.mark.parametrize("restarts", [True, False])
def test_nothing_is_interpolated_across_a_gap_or_a_new_recording(restarts):
    retime, later = Retimer(-0.1), circling(np.arange(3, 5, 0.02))
    retime(circling(np.arange(0, 1, 0.02) + 2 * restarts))
    moved = replace(later, positions=later.positions + 5, starts_recording=restarts)
    found = retime(moved)
    assert misses(replace(found, positions=found.positions - 5), -0.1).max() < 0.011


def test_an_invalid_pose_stays_so_and_spoils_no_other():
    frames = circling(np.arange(0, 2, 0.02))
    frames.positions[40], frames.quaternions[60] = np.nan, 0.0
    found = Retimer(-0.1)(frames)
    assert np.flatnonzero(np.isnan(found.positions[:, 0])).tolist() == [40]
    assert np.flatnonzero(~found.quaternions.any(axis=1)).tolist() == [60]
