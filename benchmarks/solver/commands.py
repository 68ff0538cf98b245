"""Whole commands, from start-up to the last file, for both models."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

from magnetic_array_mapping import load_map
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.bag import write_bag

from ..common import has_recordings, print_table
from .processes import Run, magmap_build, run_module
from .speed import six_dense_rounds
from .surveys import LAYER, along, scored_points, square

_MODELS = ("magnitude", "auto")
_TILT = 0.1  # radians


def scaling(arguments: argparse.Namespace) -> None:
    dense = six_dense_rounds()
    print(f"Six dense rounds on 6,000 readings: {dense:.1f} s\n")
    rows = []
    for readings, is_flat in [(300_000, False), *((size, True) for size in arguments.sizes)]:
        side, path = square(readings)
        path = path if is_flat else paths.hand_held(path, np.random.default_rng(0), 0.0, _TILT)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_bag(folder / "bag", along(path, is_flat=is_flat, field=LAYER))
            points, truth = scored_points(min(side, 6.0), field=LAYER)
            for model in arguments.models:
                run, report = magmap_build([folder / "bag"], folder / "map", f"model={model}")
                rmse = np.sqrt(np.mean((load_map(folder / "map").mean(points) - truth) ** 2))
                query = _query(folder / "map", points[:1], folder)
                rows.append([
                    f"{report['readings']:,}{'' if is_flat else ', tilted'}", f"{side:.0f}",
                    report["model"], f"{run.seconds:.1f}", f"{run.seconds / dense:.2f}",
                    f"{run.megabytes:.0f}", f"{rmse:.3f}", f"{query.seconds:.2f}",
                ])  # fmt: skip
    header = ["Readings", "Side (m)", "Model", "Time (s)", "Over dense", "MB", "RMSE (µT)"]
    print_table([*header, "One query (s)"], rows)


def building(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    data, rows = arguments.data / "building", []
    points = np.loadtxt(data / "test.csv", delimiter=",", skiprows=1)[:, :3]
    start_up = min(run_module("benchmarks.solver.start_up").seconds for _ in range(5))
    print(f"Importing scipy.linalg and scipy.spatial: {start_up:.2f} s\n")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for model in _MODELS:
            run, report = magmap_build([data / "train.csv"], folder / "map", f"model={model}")
            spots = points[1000::3000, None]
            one = np.median([_query(folder / "map", spot, folder).seconds for spot in spots])
            every = _query(folder / "map", points, folder).seconds
            queries = (f"{seconds:.2f} ({seconds / start_up:.1f})" for seconds in (one, every))
            rows.append([report["model"], f"{run.seconds:.1f}", f"{run.megabytes:.0f}", *queries])
    print_table(["Model", "Build (s)", "MB", "One point (s)", f"{len(points):,} points (s)"], rows)


def _query(field_map: Path, points: np.ndarray, scratch: Path) -> Run:
    np.savetxt(scratch / "points.csv", points, delimiter=",", header="x,y,z", comments="")
    arguments = "query", field_map, "--points", scratch / "points.csv"
    return run_module("magnetic_array_mapping", *arguments)
