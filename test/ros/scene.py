"""A simulated L-shaped drive, away from the origin, so that a flipped grid cannot fit."""

from dataclasses import replace

import numpy as np

from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import KernelField
from magnetic_array_mapping.simulation.paths import (
    square_laps,
    through,
    with_drift,
    with_independent_errors,
)

FIELD = KernelField(np.random.default_rng(1))
CORNERS = np.array([[1.0, -2.0], [5.0, -2.0], [5.0, -0.5]])
OFFSETS = 2 * board_offsets(3, 2)
KERNEL = {"kernel.length_scale": 0.55, "kernel.signal_std": 3.5, "kernel.noise_std": 0.1}
FRAMES = 100  # 0.056 m apart, so each is a keyframe
LAPS = square_laps(1.5, 3, 200)
DRIFT = 0.04  # metres per root metre
REFINING = {"refine_poses": True, "solver": "sparse", "keyframe.distance": 0}


def drive(corners=CORNERS, start=100.0, offsets=OFFSETS):
    frames = record(FIELD, through(corners, FRAMES), np.random.default_rng(2), offsets=offsets)
    return replace(frames, times=start + frames.times, starts_recording=True)


def laps(errors):
    """Frames with the covariance that their pose source would report."""
    rng = np.random.default_rng(3)
    if errors == "drift":
        reported = with_drift(LAPS, rng, DRIFT)
        variances = DRIFT**2 * np.linspace(0.0, 18.0, len(LAPS))
    else:
        reported = with_independent_errors(LAPS, rng, (0.05, 0.05, 0.0))
        variances = np.full(len(LAPS), 0.05**2)
    frames = record(FIELD, LAPS, rng, reported, 2 * board_offsets(4, 3))
    covariances = variances[:, None, None] * np.diag([1.0, 1.0, 0.0, 0.0, 0.0, 0.0])
    return replace(frames, times=frames.times + 100, covariances=covariances, starts_recording=True)


def path_error(positions):
    return np.sqrt(np.mean((positions - LAPS.positions) ** 2))


def part(frames, start, stop):
    starts = frames.starts_recording and not start
    return replace(frames.part(slice(start, stop)), starts_recording=starts)


def error_along_path(field_map):
    points = through(CORNERS, 37).positions
    return np.abs(field_map.mean(points) - FIELD.magnitudes(points)).max()
