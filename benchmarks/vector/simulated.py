"""The simulated board over dipoles at mixed depths."""

from __future__ import annotations

import argparse

import numpy as np

from magnetic_array_mapping import FieldMap, Frames, Mapper, Settings, build_map
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import DipoleField

from ..common import has_recordings, print_table

_SEEDS = range(1000, 1006)  # none was used for tuning
_HEIGHTS = (0.0, 0.15, 0.3)


def _field(rng: np.random.Generator, side: float) -> DipoleField:
    return DipoleField.under_floor(rng, (-3, -3), (side + 3, side + 3), depth=(0.5, 1.5))


def _map_of(frames: Frames, **changes: object) -> FieldMap:
    mapper = Mapper(Settings().updated(changes))
    mapper.add(frames)
    return mapper.finish()


def board(arguments: argparse.Namespace) -> None:
    """Lanes 0.7 m apart, with pose errors of 0.01 m."""
    side, results = 4.2, []
    for seed in _SEEDS:
        rng = np.random.default_rng(seed)
        field, path = _field(rng, side), paths.lawnmower(side, side, 0.7, 600)
        reported = paths.with_independent_errors(path, rng, [0.01, 0.01, 0.0])
        frames = record(field, path, rng, reported)
        field_map, plain = _map_of(frames), _map_of(frames, model="magnitude")
        for height in _HEIGHTS:
            points = rng.uniform([0, 0, height], [side, side, height], (1000, 3))
            mean, variance = field_map.predict_vector(points)
            squares = (mean - field.vectors(points)) ** 2
            misses = [(m.mean(points) - field.magnitudes(points)) ** 2 for m in (field_map, plain)]
            rms = np.sqrt([*squares.mean(axis=0), *np.mean(misses, axis=1)])
            results.append([*rms, np.mean(squares < 1.96**2 * variance)])
    by_seed = np.reshape(results, (len(_SEEDS), len(_HEIGHTS), -1))
    means, errors = by_seed.mean(axis=0), by_seed.std(axis=0, ddof=1) / len(_SEEDS) ** 0.5
    rows = [
        [height, *(f"{m:.3f} ± {e:.3f}" for m, e in zip(mean, error, strict=True))]
        for height, mean, error in zip(_HEIGHTS, means, errors, strict=True)
    ]
    print_table(["Height (m)", "bx", "by", "bz", "Magnitude", "Magnitude model", "Band"], rows)


def fidelity(arguments: argparse.Namespace) -> None:
    """Both solvers on the evidence of a default build, up to 0.3 m beside the readings."""
    rng, four = np.random.default_rng(_SEEDS[0]), 4 * board_offsets(2, 2)
    room = paths.lawnmower(1.5, 1.5, 0.5, 90)
    cases = {
        "board, flat": (room, board_offsets()),
        "board, tilted and hand-held": (paths.hand_held(room, rng, 0.1, 0.3), board_offsets()),
        "4 sensors, 7 m × 7 m": (paths.lawnmower(7.0, 7.0, 0.7, 700), four),
        "1 sensor, 10 m × 10 m": (paths.lawnmower(10.0, 10.0, 0.7, 2500), np.zeros((1, 3))),
        "1 sensor, 13 m × 13 m": (paths.lawnmower(13.0, 13.0, 0.7, 3400), np.zeros((1, 3))),
    }
    maps = {
        name: _map_of(record(_field(rng, 13.0), path, rng, offsets=offsets), model="vector")
        for name, (path, offsets) in cases.items()
    }
    if has_recordings(arguments.data):
        runs = [arguments.data / "floor" / f"run{number}.csv" for number in (1, 2)]
        maps["the real floor, runs 1 and 2"] = build_map(runs, {"model": "vector"})
    rows = []
    for name, field_map in maps.items():
        sparse, model = field_map.solution.posterior, field_map.solution.model
        points = rng.choice(field_map.sensor_positions(), 600)
        points += rng.uniform(-0.3, 0.3, points.shape) * [1, 1, 0]
        (mean, variance), (true_mean, true_variance) = (
            solved.predict(points) for solved in (sparse, ExactPosterior(sparse.evidence(), model))
        )
        ratios = np.einsum("nii->ni", variance) / np.einsum("nii->ni", true_variance)
        gaps = (mean - true_mean) / model.hyperparameters.signal_std, np.sqrt(ratios) - 1
        cells = (np.quantile(np.abs(gap), [0.95, 1.0]) for gap in gaps)
        rows.append([name, *(f"{usual:.2%}; {worst:.2%}" for usual, worst in cells)])
    print_table(["Survey", "Mean, of the spread", "Standard deviation"], rows)
