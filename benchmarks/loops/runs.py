"""Builds maps from odometry, and scores their paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import magnetic_array_mapping as magmap
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.estimation.from_odometry import Followed
from magnetic_array_mapping.mapping.odometry_step import followed_path
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.odometry import Odometry
from magnetic_array_mapping.simulation.sites import ONE_SENSOR, Site
from magnetic_array_mapping.survey.keyframes import Keyframes, Trajectory

DRIFT = {"pose.errors": "drift"}
WHEELS = Odometry(0.02, 0.005, scale_error=0.01, veer=0.003)
FIRST_SEED = 1000  # those below were used while tuning


def mapper_of(recordings: Sequence[magmap.Frames]) -> magmap.Mapper:
    mapper = magmap.Mapper(magmap.Settings().updated(DRIFT))
    for frames in recordings:
        mapper.add(frames)
    return mapper


def drive(
    site: Site,
    odometry: Odometry,
    rng: np.random.Generator,
    kind: str,
    bias_stds: tuple[float, float] | None = None,
) -> magmap.Frames:
    """`kind` is vector, magnitude or board. The biases are the robot's, and each sensor's."""
    frames = site.drive(odometry, rng, board_offsets() if kind == "board" else ONE_SENSOR)
    readings = frames.readings
    if bias_stds:
        readings = readings + rng.normal(
            rng.normal(0.0, bias_stds[0], 3), bias_stds[1], readings.shape[1:]
        )
    return replace(
        frames, readings=np.linalg.norm(readings, axis=2) if kind == "magnitude" else readings
    )


def path_alone(keyframes: Keyframes) -> Followed:
    """What the estimator finds, without the map that a build goes on to solve."""
    followed = followed_path(keyframes, magmap.Settings().updated(DRIFT))
    assert followed is not None
    return followed


def path_error(path: Trajectory, times: Floats, truth: Floats, is_aligned: bool = False) -> float:
    """RMS and horizontal. In the first pose's frame, unless the best shift and turn are taken."""
    found = path.positions[:, :2] @ [1, 1j]
    true = np.interp(path.times, times, truth[:, :2] @ [1, 1j])
    if is_aligned:
        found, true = found - found.mean(), true - true.mean()
        found = found * np.exp(1j * np.angle(np.vdot(found, true)))
    return float(np.sqrt(np.mean(np.abs(found - true) ** 2)))
