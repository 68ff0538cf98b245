"""The sparse solver against the exact one."""

from __future__ import annotations

import argparse

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record

from ..common import print_table
from .surveys import FIELD, KERNEL

_METHODS = ("gp", "nigp", "array_nigp")


def run(arguments: argparse.Namespace) -> None:
    """The worst of the three methods, at points up to a length scale from the readings."""
    rng, rows = np.random.default_rng(0), []
    room, hall = paths.lawnmower(3.0, 3.0, 0.5, 200), paths.lawnmower(24.0, 24.0, 1.0, 1500)
    strip = paths.lawnmower(3.0, 12.0, 0.3, 1500)
    cases = {
        "flat, 3 m × 3 m": (room, board_offsets()),
        "tilted and hand-held, 3 m × 3 m": (paths.hand_held(room, rng), board_offsets()),
        "tilted, 3 m × 12 m, 4 sensors": (paths.hand_held(strip, rng), 4 * board_offsets(2, 2)),
        "flat, 24 m × 24 m, 4 sensors": (hall, 4 * board_offsets(2, 2)),
        "tilted, 24 m × 24 m, 4 sensors": (paths.hand_held(hall, rng), 4 * board_offsets(2, 2)),
    }
    for name, (path, offsets) in cases.items():
        for noise_std in (1.0, 0.1):
            frames = record(FIELD, path, rng, offsets=offsets, noise_std=noise_std)
            points = rng.choice(path.sensor_positions(offsets).reshape(-1, 3), 3000)
            points += rng.uniform(-1, 1, points.shape) * KERNEL["length_scale"] / 3**0.5
            gaps = []
            for method in _METHODS:
                (mean, variance), (true_mean, true_variance) = (
                    _solve(frames, noise_std, method, solver).predict(points)
                    for solver in ("sparse", "exact")
                )
                gaps.append([
                    np.abs(mean - true_mean).max() / KERNEL["signal_std"],
                    np.abs(np.sqrt(variance / true_variance) - 1).max(),
                ])  # fmt: skip
            rows.append([name, noise_std, *(f"{gap:.3%}" for gap in np.max(gaps, axis=0))])
    print_table(["6,000 readings", "σy (µT)", "Mean, of σf", "Standard deviation"], rows)


def _solve(frames: Frames, noise_std: float, method: str, solver: str) -> FieldMap:
    settings = {
        "method": method,
        "solver": solver,
        "refine_poses": False,
        "kernel": KERNEL | {"noise_std": noise_std},
        "pose": {"position_std": [0.02] * 3, "orientation_std": [0.02] * 3},
        "iteration": {"max_rounds": 3, "tolerance": 0.0},
    }
    mapper = Mapper(Settings().updated(settings))
    mapper.add(frames)
    return mapper.finish()
