"""Simulated sites, where the truth is known and the field can be made to repeat."""

from __future__ import annotations

import argparse

import numpy as np

from magnetic_array_mapping.simulation import laps, paths, sites
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.odometry import Odometry

from ..common import print_table
from .runs import FIRST_SEED, drive, mapper_of, path_alone, path_error

ODOMETRY = Odometry(0.02, 0.005, gyro_bias=0.002, scale_error=0.01, velocity_bias=(0.004, 0.003))
_SITES = (
    sites.laps,
    sites.there_and_back,
    sites.grid,
    sites.identical_floors,
    sites.repeating_aisles,
    sites.nearly_uniform,
    sites.close_lanes,
    sites.no_loop,
)
_FALSE = 1.5  # metres between the ends of a loop


def on_sites(arguments: argparse.Namespace) -> None:
    """Each cell is the mean and the worst error, over the odometry's."""
    rows = []
    for make in _SITES:
        cells, false_loops = [], 0
        for kind in ("vector", "magnitude", "board"):
            ratios = []
            for seed in range(FIRST_SEED, FIRST_SEED + (arguments.seeds or 3)):
                rng = np.random.default_rng(seed)
                site = make(rng)
                frames = drive(site, ODOMETRY, rng, kind)
                keyframes = mapper_of([frames]).snapshot().keyframes
                closed, truth = path_alone(keyframes), site.path.positions
                before, after = (
                    path_error(path, frames.times, truth)
                    for path in (keyframes, closed.estimate.keyframes)
                )
                ratios.append(after / before)
                ends = truth[np.searchsorted(frames.times, keyframes.times)][closed.loops]
                false_loops += (np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) > _FALSE).sum()
            cells.append(f"{np.mean(ratios):.2f} ({max(ratios):.2f})")
        rows.append([make.__name__.replace("_", " "), *cells, false_loops])
    print_table(["Site", "One vector", "One magnitude", "Board", "False loops"], rows)


def board(arguments: argparse.Namespace) -> None:
    """Three laps of a 3 m square over dipoles, scored in the first pose's frame."""
    path, results = paths.square_laps(3.0, 3, 400), []
    points = path.sensor_positions(board_offsets()).reshape(-1, 3)[::7]
    for seed in range(FIRST_SEED, FIRST_SEED + (arguments.seeds or 10)):
        rng, field = np.random.default_rng(seed), laps.laps_field(seed, "dipoles")
        frames = record(field, path, rng, paths.with_drift(path, rng, 0.03, 0.02), noise_std=0.2)
        field_map = mapper_of([frames]).finish()
        mean, variance = field_map.predict(points)
        squares = (mean - field.magnitudes(points)) ** 2
        found = field_map.measured_path, field_map.path
        errors = [path_error(poses, frames.times, path.positions) for poses in found]
        results.append([np.sqrt(squares.mean()), np.mean(squares < 1.96**2 * variance), *errors])
    means, errors = np.mean(results, axis=0), np.std(results, axis=0) / np.sqrt(len(results))
    cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]
    print_table(["RMSE (µT)", "Band", "Odometry (m)", "Corrected (m)"], [cells])
