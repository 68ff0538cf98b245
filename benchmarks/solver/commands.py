"""Whole commands, from start-up to the last file, for both models."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.bag import write_bag

from ..common import has_recordings, print_table
from .processes import Run, magmap_build, run_module
from .speed import six_dense_rounds
from .surveys import LAYER, along, scored_points, square

_TILT = 0.1  # radians
_MOST_BYTES = 8 * 10**9
_COPIES, _APART = 10, 100.0  # of the building; metres


def scaling(arguments: argparse.Namespace) -> None:
    dense = six_dense_rounds()
    print(f"Six dense rounds on 6,000 readings: {dense:.1f} s\n")
    cases = [(size, True) for size in arguments.sizes] + [(300_000, False)]
    _print_builds(cases, arguments.models, dense)


def parts(arguments: argparse.Namespace) -> None:
    """At the limit of a map's size."""
    _print_builds([(arguments.largest, True)], arguments.models, six_dense_rounds())


def _print_builds(cases: list[tuple[int, bool]], models: list[str], dense: float) -> None:
    rows = []
    for readings, is_flat in cases:
        side, path = square(readings)
        path = path if is_flat else paths.hand_held(path, np.random.default_rng(0), 0.0, _TILT)
        with tempfile.TemporaryDirectory() as name:
            bag, folder = Path(name) / "bag", Path(name) / "map"
            write_bag(bag, along(path, is_flat=is_flat, field=LAYER))
            points, truth = scored_points(min(side, 6.0), field=LAYER)
            for model in models:
                run, report = magmap_build([bag], folder, f"model={model}", most_bytes=_MOST_BYTES)
                answers = np.loadtxt(_query(folder, points).output.splitlines()[1:], delimiter=",")
                rows.append([
                    f"{report['readings']:,}{'' if is_flat else ', tilted'}", f"{side:.0f}",
                    report["model"], f"{run.seconds:.1f}", f"{run.seconds / dense:.2f}",
                    f"{run.megabytes:.0f}", f"{_megabytes(folder):.0f}",
                    f"{np.sqrt(np.mean((answers[:, 3] - truth) ** 2)):.3f}",
                    f"{_query(folder, points[:1]).seconds:.2f}",
                ])  # fmt: skip
                print(*rows[-1], sep="; ", file=sys.stderr)
    header = ["Readings", "Side (m)", "Model", "Time (s)", "Over dense", "MB", "MB saved"]
    print_table([*header, "RMSE (µT)", "One query (s)"], rows)


def building(arguments: argparse.Namespace) -> None:
    """The real building, and ten copies of it side by side."""
    if not has_recordings(arguments.data):
        return
    data, rows = arguments.data / "building", []
    points = np.loadtxt(data / "test.csv", delimiter=",", skiprows=1)[:, :3]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "map"
        sites = {1: [data / "train.csv"], _COPIES: _copies(data / "train.csv", Path(name))}
        for copies, inputs in sites.items():
            # Copies are no loops.
            settings = ["pose.errors=independent"] * (copies > 1)
            for model in arguments.models:
                run, report = magmap_build(inputs, folder, f"model={model}", *settings)
                asks = [*points[1000::3000, None], *[points] * 3]
                imports = np.median([_imports() for _ in range(5)])
                times = [_query(folder, ask).seconds for ask in asks]
                queries = np.median(times[:-3]), np.median(times[-3:])
                rows.append([
                    copies, report["model"], f"{run.seconds:.1f}", f"{run.megabytes:.0f}",
                    f"{_megabytes(folder):.0f}", f"{imports:.2f}",
                    *(f"{seconds:.2f} ({seconds / imports:.1f})" for seconds in queries),
                ])  # fmt: skip
    header = ["Buildings", "Model", "Build (s)", "MB", "MB saved", "Importing SciPy (s)"]
    print_table([*header, "One point (s)", f"{len(points):,} points (s)"], rows)


def _copies(file: Path, scratch: Path) -> list[Path]:
    header, table = file.read_text().partition("\n")[0], np.loadtxt(file, delimiter=",", skiprows=1)
    files = [scratch / f"copy{number}.csv" for number in range(_COPIES)]
    for copy in files:
        np.savetxt(copy, table, "%.6f", ",", header=header, comments="")
        table[:, header.split(",").index("y")] += _APART
    return files


def _imports() -> float:
    return run_module("benchmarks.solver.start_up").seconds


def _megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.iterdir()) / 1e6


def _query(field_map: Path, points: np.ndarray) -> Run:
    file = field_map.with_name("points.csv")
    np.savetxt(file, points, delimiter=",", header="x,y,z", comments="")
    return run_module("magnetic_array_mapping", "query", field_map, "--points", file)
