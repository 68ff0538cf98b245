"""A live update on maps of two sizes, and a long bag."""

from __future__ import annotations

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from magnetic_array_mapping import Mapper, Settings
from magnetic_array_mapping.maps.grid import GridSampler
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.bag import write_bag

from ..common import print_table
from .processes import magmap_build
from .surveys import KERNEL, LAYER, along, square

_RATE = 500  # Hz


def six_dense_rounds() -> float:
    """The yardstick: seconds for six rounds of the exact solver on 6,000 readings."""
    fixed = {"iteration": {"max_rounds": 6, "tolerance": 0.0}, "kernel": KERNEL}
    mapper = Mapper(Settings().updated({"solver": "exact", "refine_poses": False, **fixed}))
    mapper.add(next(along(square(6000)[1])))
    start = time.perf_counter()
    mapper.finish()
    return time.perf_counter() - start


def update(arguments: argparse.Namespace) -> None:
    """The median over 16 s of crossing mapped floor, with the grid that the node samples."""
    rows, costs = [], []
    for side in (10.0, 100.0):
        settings = Settings().updated({"model": "magnitude"})
        mapper = Mapper(settings)
        for frames in along(paths.lawnmower(side, side, 1.0, round(side * (side + 2) / 0.1))):
            mapper.add(frames)
        sampler = GridSampler(replace(settings.grid, resolution=0.15))  # the same cells on both
        sampler.sample(mapper.finish())
        crossing = paths.through(side / 2 + np.array([[-3.0, -2.6], [3.0, 2.6]]), 16 * _RATE)
        times = []
        for start in range(0, len(crossing), _RATE):
            second = slice(start, start + _RATE)
            path = paths.Path(crossing.positions[second], crossing.quaternions[second])
            frames, began = next(along(path, _RATE, error_every=50)), time.perf_counter()
            mapper.add(frames)
            field_map, solved = mapper.update(), time.perf_counter()
            sampler.sample(field_map)
            times.append([solved - began, time.perf_counter() - began])
        costs.append(np.median(times, axis=0))
        rows.append([f"{side:g}", f"{mapper.reading_count:,}", *(f"{c:.3f}" for c in costs[-1])])
    rows.append(["Ratio", "", *(f"{ratio:.2f}" for ratio in costs[1] / costs[0])])
    print_table(["Side (m)", "Readings", "One second's update (s)", "With the grid (s)"], rows)


def long_bag(arguments: argparse.Namespace) -> None:
    duration = 600
    path = paths.lawnmower(12.0, 11.5, 0.5, duration * _RATE)  # 300 m, at 0.5 m/s
    with tempfile.TemporaryDirectory() as name:
        write_bag(Path(name) / "bag", along(path, _RATE, error_every=5, field=LAYER), pose_every=5)
        run, report = magmap_build([Path(name) / "bag"], Path(name) / "map")
    row = [f"{report['frames']:,}", f"{report['keyframes']:,}", f"{run.seconds:.1f}"]
    row += [f"{duration / run.seconds:.0f}", f"{run.megabytes:.0f}"]
    print_table(["Frames", "Keyframes", "Time (s)", "Times real time", "MB"], [row])
