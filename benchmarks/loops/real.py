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
from .runs import DRIFT, FIRST_SEED, WHEELS, mapper_of, path_alone, path_error

# The walks are scored after the best shift and turn, as their authors do.
IS_ALIGNED = {"ship1": False, "ship3": False, "square": True, "library": True}
_END_ERROR = 5.0  # metres
_PAUSE = 2.0  # seconds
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
        # How far the estimator moves the reference itself shows how good a reference it is.
        reference = mapper_of([_frames(times, truth, readings)]).snapshot().keyframes
        moved = path_error(
            path_alone(reference).estimate.keyframes, times, truth.positions, is_aligned
        )
        figures = [*errors.mean(axis=0), worst, moved]
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
    header = ["Recording", "Odometry (m)", "Corrected", "Worst ratio", "Reference moved"]
    print_table(header, rows)


def floor(arguments: argparse.Namespace) -> None:
    """Four runs of a wheeled robot, as one drive. Its sensor's lag is not given."""
    if not has_recordings(arguments.data):
        return
    times, truth, readings = _as_one_drive(arguments.data)
    results = []
    for seed in range(FIRST_SEED, FIRST_SEED + (arguments.seeds or 10)):
        reported = WHEELS.report(truth, times, np.random.default_rng(seed))
        field_map = mapper_of([_frames(times, reported, readings)]).finish()
        paths, found = (field_map.measured_path, field_map.path), field_map.steady_errors
        before, after = (path_error(path, times, truth.positions) for path in paths)
        results.append([before, after, after / before, found.lag[0]])
    cells = [*np.mean(results, axis=0), np.max(results, axis=0)[2]]
    header = ["Odometry (m)", "Corrected", "Mean ratio", "Lag (s)", "Worst ratio"]
    print_table(header, [[f"{cell:.3f}" for cell in cells]])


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
            keyframes = mapper_of([_frames(times, reported, readings)]).snapshot().keyframes
            path = path_alone(keyframes).estimate.keyframes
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


def _as_one_drive(data: File) -> tuple[Floats, Path, Floats]:
    """The odometry also measures the step from each run's end to the next one's start."""
    runs, clocks = [_read(data / "floor_body" / f"run{n}.csv") for n in (1, 2, 3, 4)], []
    for times, _, _ in runs:
        clocks.append(times - times[0] + (clocks[-1][-1] + _PAUSE if clocks else 0.0))
    positions = np.vstack([path.positions for _, path, _ in runs])
    quaternions = np.vstack([path.quaternions for _, path, _ in runs])
    return np.concatenate(clocks), Path(positions, quaternions), np.vstack([r[2] for r in runs])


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
