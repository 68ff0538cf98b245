"""This package beside scikit-learn and GPyTorch, each in a process of its own."""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from magnetic_array_mapping import Frames, Mapper, Settings
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.survey.readings import magnitudes, sensor_positions

from ..common import has_recordings, print_table
from .contenders import CONTENDERS
from .processes import run_module

_MOST_EXACT_READINGS = 16_000
_PATIENCE = 150  # seconds


def run(arguments: argparse.Namespace) -> None:
    if has_recordings(arguments.data):
        training, test = (
            list(read_inputs(arguments.data / "building" / name, Settings(), Tally()))
            for name in ("train.csv", "test.csv")
        )
        points = np.concatenate([sensor_positions(frames)[:, 0] for frames in test])
        values = np.concatenate([magnitudes(frames)[:, 0] for frames in test])
        _compare("The real building", training, points[::10], values[::10])


def _compare(title: str, batches: list[Frames], points: np.ndarray, truth: np.ndarray) -> None:
    mapper = Mapper(Settings().updated({"model": "magnitude"}))
    for frames in batches:
        mapper.add(frames)
    kernel = asdict(mapper.finish().hyperparameters)
    data = {
        "positions": np.concatenate([frames.positions for frames in batches]),
        "sensors": np.concatenate([sensor_positions(frames) for frames in batches]),
        "values": np.concatenate([magnitudes(frames) for frames in batches]),
        "offsets": batches[0].offsets,
        "most_exact": _MOST_EXACT_READINGS,
    }
    if batches[0].quaternions is not None:
        data["quaternions"] = np.concatenate([frames.quaternions for frames in batches])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data.npz"
        np.savez(file, **data, **kernel, points=points, truth=truth)
        for name, (library, _) in CONTENDERS.items():
            if find_spec(library.partition(".")[0]) is None:
                rows.append([name, f"{library} is not installed", "", "", ""])
                continue
            try:
                run = run_module("benchmarks.solver.contenders", name, file, timeout=_PATIENCE)
            except subprocess.TimeoutExpired:
                rows.append([name, "stopped", f"over {_PATIENCE}", "", ""])
                continue
            except subprocess.CalledProcessError as error:
                rows.append([name, f"ended with status {error.returncode}", "", "", ""])
                continue
            note, seconds, rmse = json.loads(run.output.splitlines()[-1])
            rows.append([name, note, f"{seconds:.1f}", f"{run.megabytes:.0f}", f"{rmse:.3f}"])
    print_table([title, "With", "Time (s)", "MB", "RMSE (µT)"], rows)
