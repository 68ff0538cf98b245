"""Whether a correction ever leaves the path worse than its odometry, however good that is."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.odometry import Odometry

from ..common import print_table
from .runs import FIRST_SEED, drive, mapper_of, path_alone, path_error

TOLERANCE = 1.05
_ODOMETRIES = {
    "fine": Odometry(0.003, 0.0005),
    "good": Odometry(0.01, 0.002),
    "biased": Odometry(0.02, 0.005, 0.002, 0.01, (0.004, 0.003)),
}
_OWN_FIELD_STD, _OFFSET_STD = 1.0, 0.2  # microtesla: of the robot, and of each sensor

_Maker = Callable[[np.random.Generator], sites.Site]


def _wandering_laps(rng: np.random.Generator) -> sites.Site:
    corners = sites.ring(10.0, 6.0, 3)
    return replace(sites.over_steel(corners, rng), path=sites.route(corners, rng, sway=0.15))


def _roaming(rng: np.random.Generator) -> sites.Site:
    return sites.over_steel(rng.uniform(0.0, 8.0, (18, 2)), rng)


def _spiral(rng: np.random.Generator) -> sites.Site:
    turns = np.linspace(0.0, 6.0, 600)
    points = (1 + 0.3 * turns) * np.exp(2j * np.pi * turns)
    return sites.over_steel(np.column_stack([points.real, points.imag]), rng)


_SITES: list[_Maker] = [
    sites.laps,
    _wandering_laps,
    partial(sites.over_steel, np.vstack([sites.ring(14.0, 9.0, 1), [[9.0, 0.0]]])),
    sites.there_and_back,
    sites.grid,
    _roaming,
    _spiral,
    sites.no_loop,
    *(partial(sites.over_steel, sites.lanes(10.0, 10, pitch)) for pitch in (0.2, 0.3, 0.4)),
]


def harm(arguments: argparse.Namespace) -> None:
    """Each run's error over its odometry's, with readings that are not quite calibrated."""
    rows = []
    for kind, seeds in (("vector", 3), ("magnitude", 3), ("board", 1)):
        for name, odometry in _ODOMETRIES.items():
            before, after = np.transpose(list(_errors(kind, odometry, arguments.seeds or seeds)))
            ratios = after / before
            figures = np.median(before), ratios.mean(), ratios.max()
            worse = f"{(ratios > TOLERANCE).sum()} of {len(ratios)}"
            rows.append([kind, name, *(f"{figure:.2f}" for figure in figures), worse])
    header = ["Sensor", "Odometry", "Its error (m)", "Mean ratio", "Worst", f"Over {TOLERANCE}"]
    print_table(header, rows)


def _errors(kind: str, odometry: Odometry, seeds: int) -> Iterator[list[float]]:
    for number, make in enumerate(_SITES):
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            rng = np.random.default_rng([seed, number])
            site = make(rng)
            frames = drive(site, odometry, rng, kind, (_OWN_FIELD_STD, _OFFSET_STD))
            keyframes = mapper_of([frames]).snapshot().keyframes
            path = path_alone(keyframes).estimate.keyframes
            yield [path_error(p, frames.times, site.path.positions) for p in (keyframes, path)]
