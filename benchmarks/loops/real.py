"""Real readings. The drift is simulated, except on the foot."""

from __future__ import annotations

import argparse
from pathlib import Path as File

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

import magnetic_array_mapping as magmap
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.simulation.odometry import Odometry, from_own_origin
from magnetic_array_mapping.simulation.paths import Path
from magnetic_array_mapping.simulation.sites import ONE_SENSOR

from ..common import has_recordings, print_table
from .runs import DRIFT, FIRST_SEED, loops_alone, mapper_of, path_error

# The walks are scored after the best shift and turn, as their authors do.
IS_ALIGNED = {"ship1": False, "ship3": False, "square": True, "library": True}
_END_ERROR = 5.0  # metres
_BUILDING = {
    "velocity bias": Odometry(0.01, velocity_bias=(0.004, 0.003)),
    "gyro bias": Odometry(0.01, 0.001, gyro_bias=0.0003),
    "random, no bias": Odometry(0.05, 0.003),
}
_JOINED = {
    "square, in halves": [("drift/square.csv", 0.0, 0.5), ("drift/square.csv", 0.5, 1.0)],
    "ship1, in halves": [("drift/ship1.csv", 0.0, 0.5), ("drift/ship1.csv", 0.5, 1.0)],
    "floor runs 1, 2, 3": [(f"floor_body/run{n}.csv", 0.0, 1.0) for n in (1, 2, 3)],
    "square and library": [("drift/square.csv", 0.0, 1.0), ("drift/library.csv", 0.0, 1.0)],
}


def recordings(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    rows = []
    for name, is_aligned in IS_ALIGNED.items():
        times, truth, readings = _read(arguments.data / "drift" / f"{name}.csv")
        results = []
        for seed in range(3):
            field_map = magmap.build_map(arguments.data / f"drift/{name}_odometry{seed}.csv", DRIFT)
            paths = field_map.measured_path, field_map.path
            results.append([path_error(p, times, truth.positions, is_aligned) for p in paths])
        errors = np.array(results)
        worst = (errors[:, 1] / errors[:, 0]).max()
        # How far loop closure moves the reference itself shows how good a reference it is.
        reference = mapper_of([_frames(times, truth, readings)]).snapshot().keyframes
        moved = path_error(loops_alone(reference).keyframes, times, truth.positions, is_aligned)
        figures = [*errors.mean(axis=0), worst, moved]
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
    header = ["Recording", "Odometry (m)", "Corrected", "Worst ratio", "Reference moved"]
    print_table(header, rows)


def foot(arguments: argparse.Namespace) -> None:
    """There is no truth, but the walk is laps of one floor."""
    if not has_recordings(arguments.data):
        return
    field_map = magmap.build_map(arguments.data / "drift" / "foot.csv")
    rows = []
    for name, path in (("measured", field_map.measured_path), ("corrected", field_map.path)):
        heights = gaussian_filter1d(path.positions[:, 2], 10.0)  # without the steps
        rows.append(
            [name, f"{np.ptp(heights):.2f}", *np.ptp(path.positions[:, :2], axis=0).round(1)]
        )
    print_table(["Path", "Range of height (m)", "Of x", "Of y"], rows)


def building(arguments: argparse.Namespace) -> None:
    """Each odometry's errors are scaled so that its path ends 5 m off."""
    if not has_recordings(arguments.data):
        return
    times, truth, readings = _read(arguments.data / "building" / "train.csv")
    rows = []
    for name, odometry in _BUILDING.items():
        results = []
        for seed in range(FIRST_SEED, FIRST_SEED + (arguments.seeds or 3)):
            reported = _ending_off(odometry, truth, times, seed)
            mapper = mapper_of([_frames(times, reported, readings)])
            keyframes = mapper.snapshot().keyframes
            path = mapper.finish().path if arguments.refined else loops_alone(keyframes).keyframes
            results.append([
                path_error(poses, times, truth.positions, is_aligned)
                for poses, is_aligned in ((keyframes, False), (path, False), (path, True))
            ])  # fmt: skip
        rows.append([name, *(f"{mean:.2f}" for mean in np.mean(results, axis=0))])
    print_table(["Drift", "Odometry (m)", "Corrected", "After the best shift and turn"], rows)


def joining(arguments: argparse.Namespace) -> None:
    """Every recording but the first starts at its own origin."""
    if not has_recordings(arguments.data):
        return
    rows, odometry = [], Odometry(0.01, 0.003, gyro_bias=0.001)
    for name, parts in _JOINED.items():
        rng, recordings, clock, positions = np.random.default_rng(FIRST_SEED), [], [], []
        for day, (file, start, stop) in enumerate(parts):
            times, path, readings = _read(arguments.data / file)
            part = slice(int(start * len(path)), int(stop * len(path)), 1 + len(path) // 2000)
            times, path = (
                times[part] + 86_400 * day,
                Path(path.positions[part], path.quaternions[part]),
            )
            reported = odometry.report(path, times, rng)
            recordings.append(
                _frames(times, from_own_origin(reported) if day else reported, readings[part])
            )
            clock.append(times)
            positions.append(path.positions)
        field_map = mapper_of(recordings).finish()
        error = path_error(field_map.path, np.concatenate(clock), np.vstack(positions))
        rows.append([name, field_map.report["loops"]["unjoined"] or "none", f"{error:.2f}"])
    print_table(["Recordings", "Left out", "Path error (m)"], rows)


def _ending_off(odometry: Odometry, truth: Path, times: Floats, seed: int) -> Path:
    factor = 1.0
    for _ in range(4):  # the error is nearly proportional
        scaled = Odometry(
            **{name: factor * np.array(size) for name, size in vars(odometry).items()}
        )
        reported = scaled.report(truth, times, np.random.default_rng(seed))
        factor *= _END_ERROR / float(np.linalg.norm(reported.positions[-1] - truth.positions[-1]))
    return reported


def _frames(times: Floats, path: Path, readings: Floats) -> magmap.Frames:
    return magmap.Frames(
        path.positions,
        readings[:, None],
        ONE_SENSOR,
        quaternions=path.quaternions,
        times=times,
        starts_recording=True,
    )


def _read(file: File) -> tuple[Floats, Path, Floats]:
    """Times, poses, and readings in the body's axes."""
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    if table.shape[1] > 6:
        return table[:, 0], Path(table[:, 1:4], table[:, 4:8]), table[:, 8:]
    # The building has neither times nor orientations: take 20 Hz, and a body that faces forward.
    forward = gaussian_filter1d(table[:, :2], 4.0, axis=0, order=1, mode="nearest")
    turns = Rotation.from_rotvec(np.outer(np.angle(forward @ [1, 1j]), [0.0, 0.0, 1.0]))
    path = Path(table[:, :3], turns.as_quat())
    return 0.05 * np.arange(len(table)), path, turns.inv().apply(table[:, 3:])
