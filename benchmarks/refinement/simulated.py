"""Refinement on simulated data, where the truth is known."""

from __future__ import annotations

import argparse
import time
from functools import partial

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import laps, paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import KernelField

from ..common import print_table
from .seeds import FIRST_SEED, over_seeds, with_error

_BOARD_SEEDS = 6
_BOARD_CASES = [
    ("kernel", "independent"),
    ("dipoles", "independent"),
    ("kernel", "drift"),
    ("dipoles", "drift and offsets"),
]


def board(arguments: argparse.Namespace) -> None:
    rows = []
    for field, errors in _BOARD_CASES:
        results = over_seeds(partial(_on_laps, field, errors), arguments.seeds or _BOARD_SEEDS)
        rows.append([field, errors, *map(with_error, results.T, (2, 2, 3, 3, 2, 3))])
    measures = ("RMSE", "band", "path error (m)")
    header = [f"{name}, {measure}" for name in ("Algorithm 1", "Refined") for measure in measures]
    print_table(["Field", "Errors", *header], rows)


def _on_laps(field: str, errors: str, seed: int) -> list[float]:
    case, results = laps.laps_case(seed, errors, laps.laps_field(seed, field)), []
    for field_map in (laps.unrefined(case), case.build(refine_poses=True)):
        score = case.score(field_map)
        results += [score.rmse, score.band, laps.path_error(case, field_map)]
    return results


def cost(arguments: argparse.Namespace) -> None:
    """The processor time of a solve and one query all along the path, on lanes 0.5 m apart."""
    rows = []
    for errors in laps.ERRORS[:2]:
        for side in (5.0, 10.0):
            rng = np.random.default_rng(FIRST_SEED)
            length = side * (2 * side + 2)
            path = paths.lawnmower(side, side, 0.5, round(length / 0.09))
            if errors == "drift":
                reported = paths.with_drift(path, rng, 0.01)
                pose: dict[str, object] = {"position_drift": 0.01, "heading_drift": 0.0}
            else:
                reported = paths.with_independent_errors(path, rng, (0.05, 0.05, 0.0))
                pose = {"position_std": [0.05, 0.05, 0.0]}
            frames = record(KernelField(rng), path, rng, reported)
            seconds, cells, changes = [], [], {"pose": pose, "model": "magnitude"}
            for refine in (False, True):
                mapper = Mapper(Settings().updated(changes | {"refine_poses": refine}))
                start = time.process_time()
                mapper.add(frames)
                mapper.finish().mean(path.positions)
                rounds = mapper.finish().report["rounds"]
                seconds.append(time.process_time() - start)
                cells.append(f"{seconds[-1]:.1f} ({rounds})")
            ratio, per_metre = seconds[1] / seconds[0], 1000 * seconds[1] / length
            rows.append([errors, f"{length:.0f}", *cells, f"{ratio:.1f}", f"{per_metre:.0f}"])
    header = ["Errors", "Path (m)", "Unrefined, s (rounds)", "Refined, s (rounds)", "Ratio"]
    print_table([*header, "Refined, ms a metre"], rows)
