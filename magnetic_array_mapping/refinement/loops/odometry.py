"""How odometry errs: random drift, and errors that stay the same through a recording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Floats, Ints
from .planar import xy
from .relative import Relative
from .track import Track

# A recording's steady errors, in the order of their columns.
GYRO_BIAS, VEER, TURN_SCALE, VELOCITY_X, VELOCITY_Y, SCALE, NORTH = range(7)
DEVIATION = [7, 8]  # what is left of the robot's own field, over the horizontal field
OWN_FIELD = [9, 10]  # all of it, in microtesla, as an array's motion sees it
STEADY_ERRORS = 11

_GYRO_BIAS_STD = 0.005  # radians a second: a cheap gyro that was not zeroed
_VEER_STD = 0.001  # radians a metre, from wheels of unequal size
_TURN_SCALE_STD = 0.005  # from a wrong wheelbase
_VELOCITY_STD = 0.015  # of the mean speed
_SCALE_STD = 0.03
_DEVIATION_STD, _OWN_FIELD_STD = 0.2, 10.0
_UNSEEN_STD = 1e-6
_TRAVEL_PER_TURN = 0.1  # metres a radian, so that turning on the spot may drift too


@dataclass(frozen=True)
class Steps:
    """The odometry from each node to the next of its recording."""

    relative: Relative
    recordings: Ints
    lengths: Floats
    effects: Floats
    """(k, 3, STEADY_ERRORS): what each steady error adds to the step's x, y and heading."""


def steps_between(track: Track, nodes: Ints) -> Steps:
    first = np.flatnonzero(np.diff(track.recordings[nodes]) == 0)
    before, after = nodes[first], nodes[first + 1]
    moves = track.points[after] - track.points[before]
    travel, turning = (sums[after] - sums[before] for sums in (track.travel, track.yaws))
    durations = np.maximum(track.clock[after] - track.clock[before], 0.0)
    effects = np.zeros((len(first), 3, STEADY_ERRORS))
    effects[:, 2, [GYRO_BIAS, VEER, TURN_SCALE]] = np.column_stack([durations, travel, turning])
    effects[:, 0, VELOCITY_X] = effects[:, 1, VELOCITY_Y] = durations
    # Smoothed, or a smaller scale would pay by shrinking each step's noise.
    effects[:, :2, SCALE] = uniform_filter1d(xy(moves), 3, axis=0, mode="nearest")
    # The steps meet halfway, so each is turned by the mean of its two nodes' corrections.
    arms = np.column_stack([moves, -moves]) / 2
    return Steps(
        Relative(np.column_stack([first, first + 1]), arms, np.zeros(len(first))),
        track.recordings[before],
        np.maximum(travel + _TRAVEL_PER_TURN * np.abs(turning), 1e-3),
        effects,
    )


def steady_stds(track: Track, sees_scale: bool, turns: bool, slides: bool) -> Floats:
    """(recordings, STEADY_ERRORS) prior standard deviations.

    Loops show only one recording's scale against another's. `sees_scale` says that more is known.
    Odometry that neither `turns` nor `slides` at random is taken to have no such bias either.
    """
    stds = np.full((len(track.spans()), STEADY_ERRORS), _UNSEEN_STD)
    for std, rows in zip(stds, track.spans(), strict=True):
        speed = (np.ptp(track.travel[rows]) + 1e-3) / (np.ptp(track.clock[rows]) + 1e-3)
        if turns:
            std[[GYRO_BIAS, VEER, TURN_SCALE]] = _GYRO_BIAS_STD, _VEER_STD, _TURN_SCALE_STD
        if slides:
            std[[VELOCITY_X, VELOCITY_Y]] = _VELOCITY_STD * speed
            std[SCALE] = _SCALE_STD if sees_scale or rows.start else _UNSEEN_STD
    stds[:, NORTH] = 100.0  # the field's direction is not known
    stds[:, DEVIATION], stds[:, OWN_FIELD] = _DEVIATION_STD, _OWN_FIELD_STD
    return stds
