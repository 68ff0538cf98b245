"""A simulated L-shaped drive, away from the origin, so that a flipped grid cannot fit."""

from dataclasses import replace

import numpy as np

from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import KernelField
from magnetic_array_mapping.simulation.paths import through

FIELD = KernelField(np.random.default_rng(1))
CORNERS = np.array([[1.0, -2.0], [5.0, -2.0], [5.0, -0.5]])
OFFSETS = 2 * board_offsets(3, 2)
KERNEL = {"kernel.length_scale": 0.55, "kernel.signal_std": 3.5, "kernel.noise_std": 0.1}
FRAMES = 100  # 0.056 m apart, so each is a keyframe


def drive(corners=CORNERS, start=100.0, offsets=OFFSETS):
    frames = record(FIELD, through(corners, FRAMES), np.random.default_rng(2), offsets=offsets)
    return replace(frames, times=start + frames.times, starts_recording=True)


def part(frames, start, stop):
    rows = slice(start, stop)
    names = ("positions", "quaternions", "readings", "times")
    starts = frames.starts_recording and not start
    return replace(frames, starts_recording=starts, **{n: getattr(frames, n)[rows] for n in names})


def error_along_path(field_map):
    points = through(CORNERS, 37).positions
    return np.abs(field_map.mean(points) - FIELD.magnitudes(points)).max()
