"""A robot on wheel odometry surveys a simulated floor in lanes, or drives down a corridor."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace

import numpy as np

import magnetic_array_mapping as magmap
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.simulation import paths, sites
from magnetic_array_mapping.simulation.board import board_offsets, record

from ..common import print_table
from .runs import FIRST_SEED, WHEELS, mapper_of, path_error

_STEP, _PERIOD = 0.1, 0.2  # metres and seconds between frames
_NOISE_STD = 0.2  # microtesla
_REGION = 5.99  # squared standard deviations that hold 95% of the errors in a plane
_LANES = sites.lanes(8.0, 17, 0.5)


@dataclass(frozen=True)
class Case:
    corners: Floats
    offsets: Floats
    is_cluttered: bool = False
    """Over steel of mixed depth, and with a bias of 1 microtesla in each sensor."""

    def drive(self, seed: int) -> tuple[sites.Site, magmap.Frames]:
        rng = np.random.default_rng(seed)
        site = (sites.over_mixed_steel if self.is_cluttered else sites.over_steel)(
            self.corners, rng
        )
        length = np.linalg.norm(np.diff(self.corners, axis=0), axis=1).sum()
        path = paths.through(self.corners, round(length / _STEP) + 1)
        times = _PERIOD * np.arange(len(path))
        reported = WHEELS.report(path, times, rng)
        frames = record(site.field, path, rng, reported, self.offsets, noise_std=_NOISE_STD)
        readings = frames.readings + self.is_cluttered * rng.normal(size=self.offsets.shape)
        return replace(site, path=path), replace(frames, readings=readings, times=times)


CASES = {
    "board": Case(_LANES, board_offsets()),
    "four sensors": Case(
        _LANES, np.array([[x, y, 0] for x in (0.15, -0.15) for y in (0.15, -0.15)])
    ),
    "one sensor": Case(_LANES, sites.ONE_SENSOR),
    "board, cluttered": Case(_LANES, board_offsets(), is_cluttered=True),
    "board, corridor": Case(np.array([[0.0, 0.0], [60.0, 0.0]]), board_offsets()),
}


def lanes(arguments: argparse.Namespace) -> None:
    """Whole builds. The map is scored on the true path, in the frame of the first pose."""
    rows = []
    for name, case in CASES.items():
        seeds = range(FIRST_SEED, FIRST_SEED + (arguments.seeds or 10))
        results = np.array([scores(case, seed) for seed in seeds])
        cells = [*results.mean(axis=0), results[:, 1].max()]
        rows.append([name, *(f"{cell:.3f}" for cell in cells)])
    header = ["Odometry (m)", "Path", "Stated", "Poses inside", "Map (µT)", "Band", "Worst path"]
    print_table(["Case", *header], rows)


def scores(case: Case, seed: int) -> list[float]:
    site, frames = case.drive(seed)
    field_map, truth = mapper_of([frames]).finish(), site.path.positions
    found = field_map.measured_path, field_map.path
    misses = field_map.path.positions - truth[np.searchsorted(frames.times, field_map.path.times)]
    stds = field_map.path_stds[:, :2]
    mean, variance = field_map.predict(truth)
    squares = (mean - site.field.magnitudes(truth)) ** 2
    return [
        *(path_error(path, frames.times, truth) for path in found),
        np.sqrt(np.mean(np.sum(stds**2, axis=1))),
        np.mean(np.sum((misses[:, :2] / stds) ** 2, axis=1) < _REGION),
        np.sqrt(squares.mean()),
        np.mean(squares < 1.96**2 * variance),
    ]
