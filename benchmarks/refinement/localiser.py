"""A localiser's errors, which last along the path: the band with and without modelling that."""

from __future__ import annotations

import argparse
import time
from functools import partial

import numpy as np

from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.localised import localised_case

from ..common import print_table
from .seeds import over_seeds, with_error

_ARRAYS = {30: board_offsets(), 4: 4 * board_offsets(2, 2), 1: np.zeros((1, 3))}
# Model, sensors, errors, their length, and seeds: the vector model takes five times as long.
_CASES = [
    ("vector", 30, "held", 0.25, 10),
    ("magnitude", 30, "held", 0.25, 12),
    ("magnitude", 1, "held", 0.25, 12),
    ("magnitude", 30, "fading", 0.25, 10),
    ("magnitude", 30, "independent", 0.0, 2),
    ("magnitude", 30, "none", 0.0, 2),
    ("magnitude", 30, "fading", 1.5, 5),
    ("vector", 1, "held", 0.25, 4),
]


def run(arguments: argparse.Namespace) -> None:
    rows = []
    for model, sensors, errors, length, seeds in _CASES:
        seeds = arguments.seeds or seeds
        results = over_seeds(partial(_measure, model, sensors, errors, length), seeds)
        (rmse, band, seconds, _), (new_rmse, new_band, new_seconds, found) = results.transpose(
            1, 2, 0
        )
        rows.append([
            model, sensors, f"{errors}, {length:g} m" if length else errors, seeds,
            with_error(band), with_error(new_band), with_error(new_rmse / rmse, 2),
            f"{new_seconds.sum() / seconds.sum():.2f}", f"{np.median(found):.2f}",
        ])  # fmt: skip
    header = ["Model", "Sensors", "Errors", "Seeds", "Band, independent", "Band, default"]
    print_table([*header, "RMSE ratio", "Time ratio", "Learned length (m)"], rows)


def _measure(model: str, sensors: int, errors: str, length: float, seed: int) -> list[list[float]]:
    case, results = localised_case(seed, errors, length, _ARRAYS[sensors]), []
    for stated in ("independent", "auto"):
        start = time.process_time()
        field_map = case.build(model=model, pose={"errors": stated})
        score, found = case.score(field_map), field_map.solution.plan.persistence_length
        results.append([score.rmse, score.band, time.process_time() - start, found])
    return results
