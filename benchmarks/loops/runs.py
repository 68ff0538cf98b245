"""Builds maps from odometry, and scores their paths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import magnetic_array_mapping as magmap
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.mapping import loop_step
from magnetic_array_mapping.survey.keyframes import Keyframes, Trajectory

DRIFT = {"pose.errors": "drift"}
FIRST_SEED = 1000  # those below were used while tuning


def mapper_of(recordings: Sequence[magmap.Frames]) -> magmap.Mapper:
    mapper = magmap.Mapper(magmap.Settings().updated(DRIFT))
    for frames in recordings:
        mapper.add(frames)
    return mapper


def loops_alone(keyframes: Keyframes) -> loop_step.Closed:
    """The path before it is refined on the map."""
    return loop_step.close(keyframes, magmap.Settings().updated(DRIFT), Tally())


def path_error(path: Trajectory, times: Floats, truth: Floats, is_aligned: bool = False) -> float:
    """RMS and horizontal. In the first pose's frame, unless the best shift and turn are taken."""
    found = path.positions[:, :2] @ [1, 1j]
    true = np.interp(path.times, times, truth[:, :2] @ [1, 1j])
    if is_aligned:
        found, true = found - found.mean(), true - true.mean()
        found = found * np.exp(1j * np.angle(np.vdot(found, true)))
    return float(np.sqrt(np.mean(np.abs(found - true) ** 2)))
