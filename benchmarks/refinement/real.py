"""Real recordings of one sensor: the band on a later run, and simulated drift."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import magnetic_array_mapping as magmap
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.simulation import paths

from ..common import has_recordings, print_table
from .seeds import over_seeds, with_error

SPLITS = {
    "floor 1, 2 → 3": (["floor/run1.csv", "floor/run2.csv"], "floor/run3.csv"),
    "floor 1, 2, 3 → 4": (["floor/run1.csv", "floor/run2.csv", "floor/run3.csv"], "floor/run4.csv"),
    "building": (["building/train.csv"], "building/test.csv"),
}
_SEEDS = 4


def bands(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    rows = []
    for name, (training, test) in SPLITS.items():
        files = [arguments.data / file for file in training]
        plain = magmap.build_map(files, {"refine_poses": False, "variance.scale": 1})
        field_map = magmap.build_map(files)
        before, after = (magmap.evaluate_map(m, arguments.data / test) for m in (plain, field_map))
        rows.append([
            name, f"{before.rmse:.3f} ({before.coverage:.3f})",
            f"{after.rmse:.3f} ({after.coverage:.3f})", f"{after.bias:+.2f}",
            f"{field_map.report['held_out_coverage']:.2f}",
            f"{field_map.solution.widening.shift_std:.3f}",
        ])  # fmt: skip
    header = ["Split", "Algorithm 1", "Default", "Mean residual", "Held-out band", "shift_std (m)"]
    print_table(header, rows)


def lag(arguments: argparse.Namespace) -> None:
    """Floor run 2 against a map of run 1 where they cross, with all readings dated earlier."""
    if not has_recordings(arguments.data):
        return
    runs, rows = [_read(arguments.data / "floor" / f"run{n}.csv") for n in (1, 2)], []
    for shift in (0, 4, 8, 12, 16, 24):  # rows, at 50 Hz
        first, second = ((p[: len(p) - shift], readings[shift:]) for p, readings in runs)
        mapper = magmap.Mapper()
        mapper.add(magmap.Frames(*first, offsets=np.zeros((1, 3))))
        mean, _, information = mapper.finish().layers(second[0])
        errors = (np.linalg.norm(second[1][:, 0], axis=1) - mean)[information > 0.95]
        rows.append([f"{shift / 50:g}", f"{np.sqrt(np.mean(errors**2)):.2f}"])
    print_table(
        ["Readings earlier by (s)", *(r[0] for r in rows)], [["RMSE (µT)", *(r[1] for r in rows)]]
    )


def _read(file: Path) -> tuple[np.ndarray, np.ndarray]:
    """Positions and readings."""
    batches = list(read_inputs(file, magmap.Settings(), Tally()))
    positions = np.concatenate([batch.positions for batch in batches])
    return positions, np.concatenate([batch.readings for batch in batches])


def floor_drift(arguments: argparse.Namespace) -> None:
    """Floor runs 1 to 3 with simulated drift, scored on run 4 at its motion-capture poses."""
    if not has_recordings(arguments.data):
        return
    rows = []
    for rate in (0.03,):
        results = over_seeds(partial(_drifting, arguments.data, rate), arguments.seeds or _SEEDS)
        rows.append([f"{rate:g}", *map(with_error, results.T, (2, 2, 3, 2, 2, 3))])
    measures = ("RMSE", "band", "path error (m)")
    header = [f"{name}, {measure}" for name in ("Algorithm 1", "Refined") for measure in measures]
    print_table(["Drift (m/√m)", *header], rows)


def _drifting(data: Path, rate: float, seed: int) -> list[float]:
    rng, (training, test) = np.random.default_rng(seed), SPLITS["floor 1, 2, 3 → 4"]
    recordings, truth = [], []
    for file in training:
        positions, readings = _read(data / file)
        # Every tenth row, or the tracker's jitter would count as travel.
        path = paths.Path(positions[::10], np.tile([0.0, 0, 0, 1], (len(positions[::10]), 1)))
        times = sum(map(len, truth)) + np.arange(len(path), dtype=float)  # a row's number
        frames = magmap.Frames(path.positions, readings[::10], np.zeros((1, 3)), times=times)
        drifted = paths.with_drift(path, rng, rate).positions
        recordings.append(replace(frames, positions=drifted, starts_recording=True))
        truth.append(path.positions)

    results = []
    for refine in (False, True):
        pose = {"position_drift": rate, "heading_drift": 0.0}
        changes = {"model": "magnitude", "refine_poses": refine, "pose": pose}
        mapper = magmap.Mapper(magmap.Settings().updated(changes))
        for frames in recordings:
            mapper.add(frames)
        field_map = mapper.finish()
        score = magmap.evaluate_map(field_map, data / test)
        errors = field_map.path.positions - np.concatenate(truth)[field_map.path.times.astype(int)]
        results += [score.rmse, score.coverage, np.sqrt((errors**2).sum(axis=1).mean())]
    return results
