"""What whole `magmap build` commands cost on odometry, as ratios within one run."""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from magnetic_array_mapping.simulation import sites

from ..common import ROOT, has_recordings, print_table
from .lanes import CASES
from .real import IS_ALIGNED
from .runs import FIRST_SEED


def against_released(arguments: argparse.Namespace) -> None:
    if arguments.released is None:
        print("Skipped: give --released, a checkout of release 783dfb1.\n")
        return
    if not has_recordings(arguments.data):
        return
    board = arguments.data.resolve().parent / "cases" / "robot" / "lanes_board"
    inputs = {"lanes_board": [board / "survey.csv", "--config", board / "array.yaml"]}
    inputs |= {n: [arguments.data.resolve() / f"drift/{n}_odometry0.csv"] for n in IS_ALIGNED}
    rows = []
    for name, words in inputs.items():
        then, now = (_build_seconds(root, words) for root in (arguments.released, ROOT))
        rows.append([name, *(f"{v:.2f}" for v in (then[0], now[0], *np.divide(now, then)))])
    print_table(["Recording", "Released (s)", "Now (s)", "Ratio", "Of CPU time"], rows)


def growth(_: argparse.Namespace) -> None:
    """The board's lanes, and ten times as much of them on a larger floor."""
    rows = []
    for length, count in ((8.0, 17), (26.0, 55)):
        case = replace(CASES["board"], corners=sites.lanes(length, count, 0.5))
        frames = case.drive(FIRST_SEED)[1]
        names = ["t", "x", "y", "z", "qx", "qy", "qz", "qw"]
        names += [f"b{axis}{sensor}" for sensor in range(len(case.offsets)) for axis in "xyz"]
        columns = (
            frames.times,
            frames.positions,
            frames.quaternions,
            *frames.readings.swapaxes(0, 1),
        )
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "survey.csv"
            np.savetxt(
                file, np.column_stack(columns), "%.5f", ",", header=",".join(names), comments=""
            )
            offsets = f"array.offsets={case.offsets.ravel().tolist()}"
            rows.append([len(frames), *_build_seconds(ROOT, [file, "--set", offsets])])
    rows.append(np.divide(rows[1], rows[0]).tolist())
    named = zip(("short", "long", "ratio"), rows, strict=True)
    print_table(
        ["", "Frames", "Time (s)", "CPU time (s)"], [[n, *np.round(row, 1)] for n, row in named]
    )


def _build_seconds(root: Path, words: list[Path | str]) -> tuple[float, float]:
    """By the clock, and of the processors."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "magnetic_array_mapping", "build", *map(str, words)]
        command += ["-o", "map", "--set", "pose.errors=drift"]
        environment = os.environ | {"PYTHONPATH": str(root.resolve())}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - start, sum(after[:2]) - sum(before[:2])
