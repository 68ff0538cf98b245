"""Whole builds at three sizes, a live update on two, and a long bag."""

from __future__ import annotations

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from magnetic_array_mapping import Mapper, Settings, load_map
from magnetic_array_mapping.maps.grid import GridSampler
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.bag import write_bag

from ..common import print_table, save_figure
from .processes import magmap_build
from .surveys import KERNEL, along, scored_points, square

_SIZES = {30_000: 3, 300_000: 3, 3_000_000: 1}  # readings, and repeats to take the median of
_RATE = 500  # Hz


def scaling(arguments: argparse.Namespace) -> None:
    dense = float(np.median([_six_dense_rounds() for _ in range(3)]))
    print(f"Six dense rounds on 6,000 readings: {dense:.1f} s\n")
    rows, seconds, megabytes = [], [], []
    for readings, repeats in _SIZES.items():
        side, path = square(readings)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_bag(folder / "bag", along(path))
            runs = [magmap_build(folder / "bag", folder / "map") for _ in range(repeats)]
            run, report = sorted(runs, key=lambda pair: pair[0].seconds)[repeats // 2]
            points, truth = scored_points(side)
            rmse = np.sqrt(np.mean((load_map(folder / "map").mean(points) - truth) ** 2))
        growth = f"{run.seconds / seconds[-1]:.1f}" if seconds else ""
        seconds.append(run.seconds)
        megabytes.append(run.megabytes)
        rows.append([
            f"{report['readings']:,}", f"{side:.0f}", f"{run.seconds:.1f}",
            f"{run.seconds / dense:.2f}", growth, f"{run.megabytes:.0f}", f"{rmse:.3f}",
        ])  # fmt: skip
    header = ["Readings", "Side (m)", "Time (s)", "Over dense", "Over the last", "MB", "RMSE (µT)"]
    print_table(header, rows)
    with tempfile.TemporaryDirectory() as name:
        write_bag(Path(name) / "bag", along(square(300_000)[1], is_flat=False))
        run = magmap_build(Path(name) / "bag", Path(name) / "map")[0]
    print(f"300,000 readings with pose errors in z too: {run.seconds:.1f} s, ", end="")
    print(f"{run.seconds / dense:.2f} of dense, {run.megabytes:.0f} MB\n")
    _draw(seconds, megabytes, dense, arguments.images / "scaling.png")


def _six_dense_rounds() -> float:
    fixed = {"iteration": {"max_rounds": 6, "tolerance": 0.0}, "kernel": KERNEL}
    mapper = Mapper(Settings().updated({"solver": "exact", "refine_poses": False, **fixed}))
    mapper.add(next(along(square(6000)[1])))
    start = time.perf_counter()
    mapper.finish()
    return time.perf_counter() - start


def _draw(seconds: list[float], megabytes: list[float], dense: float, file: Path) -> None:
    figure = Figure(figsize=(9, 3.2), constrained_layout=True)
    figure.suptitle("A whole magmap build of a simulated survey", size=10)
    left, right = figure.subplots(1, 2, sharex=True)
    left.loglog(list(_SIZES), seconds, "o-", label="sparse")
    left.plot(6000, dense, "s", label="exact, six rounds")
    left.set(xlabel="readings", ylabel="time (s)", ylim=(1, 100))
    left.legend(loc="upper left")
    right.plot(list(_SIZES), megabytes, "o-")
    right.set(xlabel="readings", ylabel="peak memory (MB)", ylim=(0, 2000))
    save_figure(figure, file)


def update(arguments: argparse.Namespace) -> None:
    """The median over 16 s of crossing mapped floor, with the grid that the node samples."""
    rows, costs = [], []
    for side in (10.0, 100.0):
        mapper, settings = Mapper(), Settings()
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
        write_bag(Path(name) / "bag", along(path, _RATE, error_every=5), pose_every=5)
        run, report = magmap_build(Path(name) / "bag", Path(name) / "map")
    row = [f"{report['frames']:,}", f"{report['keyframes']:,}", f"{run.seconds:.1f}"]
    row += [f"{duration / run.seconds:.0f}", f"{run.megabytes:.0f}"]
    print_table(["Frames", "Keyframes", "Time (s)", "Times real time", "MB"], [row])
