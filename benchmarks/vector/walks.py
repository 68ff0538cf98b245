"""More real recordings: walks, a flight and a waved sensor, each with a test part of its own."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from magnetic_array_mapping import FieldMap, build_map, evaluate_map

from ..common import has_recordings, print_table

_ROUGH = {"pose": {"position_std": [0.7, 0.7, 0.05], "orientation_std": [0.03, 0.03, 0.15]}}

Part = tuple[list[Path], dict[str, Any]]


def _splits(data: Path) -> dict[str, tuple[Part, Part]]:
    def flight(number: int) -> Part:
        stem = data / "drone" / f"flight{number}"
        return [Path(f"{stem}_mag.csv")], {"pose.file": f"{stem}_mocap.csv"}

    def files(name: str) -> tuple[Part, Part]:
        return ([data / name / "train.csv"], {}), ([data / name / "test.csv"], {})

    train, test = (sorted((data / "mall" / part).glob("*.csv")) for part in ("train", "test"))
    return {
        "corridor": files("corridor"),
        "near_floor": files("near_floor"),
        "mall": ((train, _ROUGH), (test, _ROUGH)),
        "drone, flight 1 → 2": (flight(1), flight(2)),
        "drone, flight 2 → 1": (flight(2), flight(1)),
    }


def scores(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    rows = []
    for name, (training, test) in _splits(arguments.data).items():
        field_map = build_map(*training)
        score, stated = evaluate_map(field_map, *test), field_map.report["held_out_coverage"]
        nearest = _nearest_error(field_map, score.sample)
        rows.append([name, f"{nearest:.2f}", f"{score.rmse:.2f}", f"{score.coverage:.3f}"])
        rows[-1] += [stated and f"{stated:.3f}", field_map.model]
    print_table(["Split", "Nearest reading", "Default", "Band", "Stated band", "Takes"], rows)


def rates(arguments: argparse.Namespace) -> None:
    """The same walks with every row and with every fifth, compared beside their path."""
    if not has_recordings(arguments.data):
        return
    walks = {
        "mall, another floor": (
            sorted((arguments.data / "mall" / "full_rate_surveyed").glob("*.csv")),
            _ROUGH,
        ),
        "floor, runs 1 and 2": ([arguments.data / "floor" / f"run{k}.csv" for k in (1, 2)], {}),
    }
    rows = []
    for name, (inputs, settings) in walks.items():
        with tempfile.TemporaryDirectory() as scratch:
            slow = [_thinned(file, Path(scratch)) for file in inputs]
            maps = [build_map(own, settings) for own in (inputs, slow)]
        points = maps[0].path.positions[::5] + np.array([0.1, 0.1, 0.0])
        (mean, variance), (slow_mean, slow_variance) = (own.predict(points) for own in maps)
        figures = np.sqrt(np.mean([(mean - slow_mean) ** 2, variance, slow_variance], axis=1))
        rows.append([name, *(len(own.path) for own in maps), *(f"{v:.2f}" for v in figures)])
    print_table(
        ["Walks", "Keyframes at 50 Hz", "At 10 Hz", "Means differ by", "Std at 50 Hz", "At 10 Hz"],
        rows,
    )


def _nearest_error(field_map: FieldMap, sample: np.ndarray) -> float:
    points, keyframes = sample[:, 1:4], field_map.keyframes.in_use(field_map.used)
    nearest = cKDTree(keyframes.positions).query(points)[1]
    errors = field_map.mean(points) + sample[:, 4] - keyframes.magnitudes[nearest, 0]
    return float(np.sqrt(np.mean(errors**2)))


def _thinned(file: Path, folder: Path) -> Path:
    header, *lines = file.read_text().splitlines(keepends=True)
    (folder / file.name).write_text(header + "".join(lines[::5]))
    return folder / file.name
