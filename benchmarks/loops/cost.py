"""What loop closure costs, in CPU time, as ratios within one run."""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import magnetic_array_mapping as magmap
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.mapping import loop_step
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.odometry import Odometry

from ..common import ROOT, has_recordings, print_table
from .real import IS_ALIGNED
from .runs import FIRST_SEED, loops_alone, mapper_of

_ROOM = 8.0  # metres
_ODOMETRY = Odometry(0.02, 0.003, gyro_bias=0.0005)


def against_released(arguments: argparse.Namespace) -> None:
    """Whole `magmap build` commands with pose.errors set to drift."""
    if arguments.released is None:
        print("Skipped: give --released, a checkout of version 0.1.\n")
        return
    if not has_recordings(arguments.data):
        return
    rows = []
    for name in IS_ALIGNED:
        file = arguments.data / "drift" / f"{name}_odometry0.csv"
        then, now = (_build_seconds(root, file) for root in (arguments.released, ROOT))
        rows.append([name, f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"])
    print_table(["Recording", "Version 0.1 (s)", "Now (s)", "Ratio"], rows)


def growth(_: argparse.Namespace) -> None:
    """One sensor goes twice round each room of a row."""
    rows = []
    for rooms in (2, 20):
        rng = np.random.default_rng(FIRST_SEED)
        laps = [
            sites.ring(_ROOM, _ROOM, 2) + np.array([1.5 * _ROOM * n, 0.0]) for n in range(rooms)
        ]
        site = sites.over_steel(np.vstack(laps), rng)
        mapper = mapper_of([site.drive(_ODOMETRY, rng)])
        keyframes = mapper.snapshot().keyframes
        clean = mapper_of([site.drive(Odometry(), rng)]).snapshot().keyframes
        marks = [time.process_time()]
        loop_step.close(clean, magmap.Settings(), Tally())
        marks.append(time.process_time())
        loops_alone(keyframes)
        marks.append(time.process_time())
        mapper.finish()
        rows.append([len(keyframes), *np.diff([*marks, time.process_time()])])
    rows.append(np.divide(rows[1], rows[0]).tolist())
    header = ["", "Keyframes", "Check of clean poses (s)", "Loop closure (s)", "Whole solve (s)"]
    names = "short", "long", "ratio"
    print_table(
        header,
        [
            [n, *(f"{v:.5g}" if v > 99 else f"{v:.2f}" for v in row)]
            for n, row in zip(names, rows, strict=True)
        ],
    )


def _build_seconds(root: Path, file: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "magnetic_array_mapping", "build", str(file.resolve())]
        command += ["-o", "map", "--set", "pose.errors=drift"]
        environment = os.environ | {"PYTHONPATH": str(root.resolve())}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
