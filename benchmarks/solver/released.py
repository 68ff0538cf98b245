"""Whole commands, as ratios to those of an earlier release in the same run."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

from magnetic_array_mapping.simulation.bag import write_bag

from ..common import ROOT, has_recordings, print_table
from .processes import run_module
from .surveys import LAYER, along, square


def run(arguments: argparse.Namespace) -> None:
    if arguments.released is None:
        print("Skipped: give --released, a checkout of release 783dfb1.\n")
        return
    if not has_recordings(arguments.data):
        return
    building, rows = arguments.data.resolve() / "building", []
    points = np.loadtxt(building / "test.csv", delimiter=",", skiprows=1)[:, :3]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_bag(scratch / "bag", along(square(300_000)[1], field=LAYER))
        for file, own in (("one.csv", points[5000:5001]), ("all.csv", points)):
            np.savetxt(scratch / file, own, delimiter=",", header="x,y,z", comments="")
        build = ["build", "--force", "-o", "MAP"]
        commands = {
            "Build 300,000 readings, vector": [*build, scratch / "bag"],
            "The same, magnitude": [*build, scratch / "bag", "--set", "model=magnitude"],
            "Build the real building": [*build, building / "train.csv"],
            "Query one point of it": ["query", "MAP", "--points", scratch / "one.csv"],
            f"Query {len(points):,} points": ["query", "MAP", "--points", scratch / "all.csv"],
        }
        for title, words in commands.items():
            times = [
                [
                    _seconds(root, words, scratch / side)
                    for side, root in (("then", arguments.released), ("now", ROOT))
                ]
                for _ in range(arguments.pairs)
            ]
            then, now = np.median(times, axis=0)
            rows.append([title, f"{then:.2f}", f"{now:.2f}", f"{now / then:.2f}"])
    print_table(["Command", "Released (s)", "Now (s)", "Ratio"], rows)


def _seconds(root: Path, words: list[object], folder: Path) -> float:
    own = (folder if word == "MAP" else word for word in words)
    return run_module("magnetic_array_mapping", *own, root=root).seconds
