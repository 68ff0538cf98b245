"""How the way of driving changes the map: one simulated sensor over a floor with buried dipoles."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from magnetic_array_mapping import Frames, Mapper, Settings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import DipoleField

from .common import parser_for, print_table, run_parts

_SEEDS = range(1000, 1004)  # none was used for tuning
_SIDE, _STEP = 6.0, 0.055  # metres
_BIAS = np.array([5.0, -3.0, 0.0])  # microtesla, along the robot's axes
_MOTOR = 0.01  # uT m^3: 20 uT at 0.1 m along its axis

Drive = Callable[[DipoleField, np.random.Generator], Frames]


def _lanes(spacing: float = 0.5, step: float = _STEP) -> paths.Path:
    return paths.lawnmower(_SIDE, _SIDE, spacing, round(_SIDE * (_SIDE / spacing + 2) / step))


def _driven(path: paths.Path, field: DipoleField, rng: np.random.Generator) -> Frames:
    reported = paths.with_independent_errors(path, rng, [0.01, 0.01, 0.0])
    return record(field, path, rng, reported, np.zeros((1, 3)))


def _error(drive: Drive, **settings: object) -> str:
    """The magnitude's RMSE over the whole floor, and its standard error."""
    errors = []
    for seed in _SEEDS:
        rng = np.random.default_rng(seed)
        field = DipoleField.under_floor(rng, (-3, -3), (_SIDE + 3, _SIDE + 3))
        mapper = Mapper(Settings().updated(settings))
        mapper.add(drive(field, rng))
        points = rng.uniform(0.0, [_SIDE, _SIDE, 0.0], (1000, 3))
        misses = mapper.finish().mean(points) - field.magnitudes(points)
        errors.append(np.sqrt(np.mean(misses**2)))
    return f"{np.mean(errors):.2f} ± {np.std(errors, ddof=1) / len(errors) ** 0.5:.2f}"


def _table(title: str, results: Iterable[tuple[object, str]]) -> None:
    print_table([title, "RMSE (µT)"], results)


def spacing(arguments: argparse.Namespace) -> None:
    lanes = (0.3, 0.5, 0.75, 1.0, 1.5)
    _table("Lane spacing (m)", ((s, _error(partial(_driven, _lanes(s)))) for s in lanes))


def crossings(arguments: argparse.Namespace) -> None:
    def drifting(corners: np.ndarray, field: DipoleField, rng: np.random.Generator) -> Frames:
        length = np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()
        path = paths.through(corners, round(length / _STEP))
        return record(field, path, rng, paths.with_drift(path, rng, 0.02, 0.01), np.zeros((1, 3)))

    lanes = _lanes(0.75).positions[:, :2]
    routes = {
        "The lanes alone": lanes,
        "Then around the edge": np.vstack(
            [lanes, _SIDE * np.array([[0, 1], [0, 0], [1, 0], [1, 1]])]
        ),
        "Then lanes at right angles": np.vstack([lanes, lanes[::-1, ::-1]]),
    }
    settings = {"pose.errors": "drift"}
    _table(
        "Route", ((name, _error(partial(drifting, r), **settings)) for name, r in routes.items())
    )


def turns(arguments: argparse.Namespace) -> None:
    def biased(path: paths.Path, field: DipoleField, rng: np.random.Generator) -> Frames:
        frames = _driven(path, field, rng)
        return replace(frames, readings=frames.readings + _BIAS)

    turning = _lanes()
    sliding = paths.Path(turning.positions, np.tile([0.0, 0.0, 0.0, 1.0], (len(turning), 1)))
    robots = {"Turns at each lane's end": turning, "Keeps its heading": sliding}
    _table("The robot", ((name, _error(partial(biased, path))) for name, path in robots.items()))


def speed(arguments: argparse.Namespace) -> None:
    """Of a sensor that reads at 10 Hz."""
    speeds = (0.55, 1.0, 2.0, 4.0)
    _table("Speed (m/s)", ((v, _error(partial(_driven, _lanes(step=v / 10)))) for v in speeds))


def motors(arguments: argparse.Namespace) -> None:
    def disturbed(distance: float, field: DipoleField, rng: np.random.Generator) -> Frames:
        frames = _driven(_lanes(), field, rng)
        is_on = np.repeat(rng.random(len(frames)) < 0.5, 50)[: len(frames)]  # for 5 s at a time
        frames.readings[is_on, 0, 2] += 2 * _MOTOR / distance**3
        return frames

    distances = (0.15, 0.2, 0.3, 0.5)
    _table("Distance (m)", ((d, _error(partial(disturbed, d))) for d in distances))


PARTS = {part.__name__: part for part in (spacing, crossings, turns, speed, motors)}

if __name__ == "__main__":
    run_parts(PARTS, parser_for("survey", __doc__, list(PARTS)).parse_args())
