"""A simulator without noise holds its values where the field does, and that is no fault."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.survey.screening.outliers import screen

from .test_outliers import keyframes_of

LAP = paths.through(np.array([(0, 0), (4, 0), (4, 4), (0, 4), (0, 0)], float), 300).positions
_MOVES = np.diff(LAP, axis=0, append=LAP[-1:] - [0, 1, 0])
HEADINGS = Rotation.from_rotvec(np.outer(np.arctan2(_MOVES[:, 1], _MOVES[:, 0]), [0, 0, 1]))
ROW = np.array([[0, -0.1, 0], [0, 0, 0], [0, 0.1, 0.0]])


def wavy(points):
    return 3 * np.sin(2 * points[..., 0]) * np.cos(1.5 * points[..., 1] + 0.3)


FIELDS = {
    "one direction": lambda p: (48 + wavy(p))[..., None] * [0.4, 0, -0.9],
    "only z varies": lambda p: [20, 0, -43] + wavy(p)[..., None] * [0, 0, 1],
    "one bump": lambda p: [20, 5, -43] + np.exp(-8 * ((p - [2, 0, 0]) ** 2).sum(-1))[..., None],
    "mirrored": lambda p: np.stack([20 + wavy(p), p[..., 1] * wavy(p), wavy(p) - 43], axis=-1),
}


def screened(field, turns, offsets=ROW[1:2], path=LAP, spoil=lambda readings: readings):
    matrices = turns.as_matrix()[: len(path)].round(12)
    readings = FIELDS[field](path[:, None] + offsets @ matrices.transpose(0, 2, 1)) @ matrices
    frames = Frames(path, spoil(readings), offsets, turns.as_quat()[: len(path)])
    faults = screen(keyframes_of(frames)).faults
    return faults["clipped"] | faults["stuck"]


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("turns", [HEADINGS, Rotation.identity(300)], ids=["turning", "sliding"])
@pytest.mark.parametrize("offsets", [ROW[1:2], ROW], ids=["one sensor", "three"])
def test_a_steady_field_on_a_straight_lane_loses_nothing(field, turns, offsets):
    assert not screened(field, turns, offsets).any()


def test_the_sensor_on_a_line_of_symmetry_is_not_pinned():
    assert not screened("mirrored", HEADINGS, ROW, LAP[:70]).any()


def test_an_axis_that_freezes_within_a_lane_is_still_found():
    def freeze(readings):
        readings[100:140, :, 2] = readings[100, :, 2]
        return readings

    assert screened("one direction", HEADINGS, spoil=freeze).sum() == 40


def test_a_range_that_is_reached_for_just_one_lane_is_still_found():
    def biased(readings):
        return np.clip(readings + np.array([45, 0, 0]), -55, 55)

    is_lost = screened("one direction", HEADINGS, spoil=biased)
    assert is_lost[:70].all() and not is_lost[80:].any()
