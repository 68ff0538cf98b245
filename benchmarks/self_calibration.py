"""Self-calibration on real and simulated surveys, and what it costs a clean one.

Run as `python -m benchmarks.self_calibration`. docs/calibration.md has the results.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from magnetic_array_mapping.api import build_map, evaluate_map
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.estimation.calibration.wording import describe, listed
from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import board, miscalibration, paths, tumble
from magnetic_array_mapping.simulation.fields import DipoleField

from .calibration import real_board_errors
from .common import has_recordings, parser_for, print_table, run_parts

OFF = {"self_calibration": False}
SIDE = 4.0  # metres
FIRST_SEED = 100  # the method was developed on seeds below this


def floor(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    rows = []
    for folder in ("floor_body", "floor"):
        for train, test in (((1, 2), 3), ((1, 2, 3), 4)):
            *inputs, held_out = (arguments.data / folder / f"run{k}.csv" for k in (*train, test))
            plain, found = build_map(inputs, OFF), build_map(inputs)
            before, after = (evaluate_map(m, held_out) for m in (plain, found))
            print(f"{folder} {train}:", *describe(found.solution.self_calibration), sep="\n")
            figures = (f"{v:.3f}" for v in (before.rmse, after.rmse, after.coverage))
            rows.append([f"{folder} {train} to {test}", *figures])
    print_table(["Split", "RMSE without (uT)", "RMSE with (uT)", "Band"], rows)


def walks(arguments: argparse.Namespace) -> None:
    """Real recordings with no known fault: the first 70% of each predicts the rest."""
    if not has_recordings(arguments.data):
        return
    rows = []
    for name in ("drift/square", "drift/library", "drift/ship1", "volume/room"):
        header, *lines = (arguments.data / f"{name}.csv").read_text().splitlines()
        cut = int(0.7 * len(lines))
        with tempfile.TemporaryDirectory() as folder:
            first, rest = Path(folder, "first.csv"), Path(folder, "rest.csv")
            first.write_text("\n".join([header, *lines[:cut]]))
            rest.write_text("\n".join([header, *lines[cut:]]))
            maps = build_map(first, OFF), build_map(first)
            scores = [evaluate_map(field_map, rest) for field_map in maps]
        cells = [
            f"{s.rmse:.2f}, {s.log_loss:.2f} ({m.model})" for s, m in zip(scores, maps, strict=True)
        ]
        kept = maps[1].steady_errors.present()
        rows.append([name, *cells, listed(kept) if kept else "none"])
    print_table(["Recording", "RMSE (uT) and log loss without", "With", "Terms kept"], rows)


def cases(arguments: argparse.Namespace) -> None:
    if not (folder := arguments.data.parent / "cases").is_dir():
        print(f"Skipped: no cases in {folder}.\n")
        return
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    strength = {"calibration.field_strength": float(truth[:, 3].mean())}
    late = folder / "late_stamps"
    surveys = {
        "clean": (folder / "clean.csv", {}),
        "hard_iron": (folder / "hard_iron" / "survey.csv", {}),
        "hard_iron, pinned": (folder / "hard_iron" / "survey.csv", strength),
        "late_stamps": (late / "readings.csv", {"pose.file": str(late / "pose.csv")}),
    }
    rows = []
    for model in ("auto", "magnitude"):
        for name, (file, settings) in surveys.items():
            maps = [build_map(file, settings | {"model": model} | off) for off in (OFF, {})]
            before, after = (m.mean(truth[:, :3]) - truth[:, 3] for m in maps)
            figures = (f"{v:.4f}" for v in (_rms(before), _rms(after), after.std()))
            found = describe(maps[1].solution.self_calibration)[1].strip()
            rows.append(
                [name, maps[1].model, *figures, found * bool(maps[1].steady_errors.present())]
            )
    print_table(["Case", "Model", "RMSE without", "With", "Apart from the level", "Found"], rows)


def uncalibrated_board(arguments: argparse.Namespace) -> None:
    """As in benchmarks.calibration: three laps of a 3 m square, with exact poses."""
    if not has_recordings(arguments.data):
        return
    errors, rows = real_board_errors(arguments.data), []
    gain = np.median(np.cbrt(np.linalg.det(errors.distortions)))
    points = paths.square_laps(3.0, 1, 97).sensor_positions(board.board_offsets()).reshape(-1, 3)
    for model in ("auto", "magnitude"):
        runs = []
        for rng in _generators(arguments):
            field = DipoleField.under_floor(rng, (-2.5, -2.5), (2.5, 2.5))
            perfect = board.record(field, paths.square_laps(3.0, 3, 400), rng)
            flawed = replace(perfect, readings=tumble.distorted(perfect.readings, errors) / gain)
            exact = {"model": model, "pose.position_std": [0, 0, 0]}
            gain_only = _map(flawed, exact | {"refine_poses": False})
            maps = _map(perfect, exact), gain_only, _map(flawed, exact)
            runs.append([_apart_from_scale(m.mean(points), field.magnitudes(points)) for m in maps])
        worst = max(run[2] / run[0] for run in runs)
        rows.append([model, *(f"{v:.4f}" for v in np.mean(runs, axis=0)), f"{worst:.2f}"])
    print_table(
        ["Model", "Perfect", "Only the gain", "Self-calibrated", "Worst ratio to perfect"], rows
    )


def clean(arguments: argparse.Namespace) -> None:
    """With 1 cm of independent noise in the positions."""
    rows = []
    for model in ("auto", "magnitude"):
        for offsets in (np.zeros((1, 3)), board.board_offsets()):
            ratios, kept = [], []
            for rng in _generators(arguments):
                field, corners = _site(rng)
                frames = miscalibration.survey(field, corners, rng, offsets)
                noise = rng.normal(size=frames.positions.shape) * [0.01, 0.01, 0.0]
                frames = replace(frames, positions=frames.positions + noise)
                found = plain = _map(frames, {"model": model})
                if found.steady_errors.present():  # else the two are the same map
                    plain = _map(frames, {"model": model} | OFF)
                ratios.append(_error(found, field) / _error(plain, field))
                kept += found.steady_errors.present()
            rows.append(
                [model, len(offsets), listed(kept) if kept else "none", f"{max(ratios):.3f}"]
            )
    print_table(["Model", "Sensors", "Terms kept", "Worst ratio of the errors"], rows)


def time(arguments: argparse.Namespace) -> None:
    """The CPU time of the whole command."""
    rng, rows = np.random.default_rng(FIRST_SEED), []
    field, corners = _site(rng)
    with tempfile.TemporaryDirectory() as folder:
        for offsets in (np.zeros((1, 3)), board.board_offsets()):
            frames = miscalibration.survey(field, corners, rng, offsets)
            words = [_as_csv(frames, Path(folder)), "-o", f"{folder}/map", "--force"]
            words += ["--set", f"array.offsets={offsets.ravel().tolist()}"]
            for model in ("auto", "magnitude"):
                sets = ["--set", f"model={model}", "--set"]
                off, on = (
                    _seconds([*words, *sets, f"self_calibration={k}"]) for k in (False, True)
                )
                rows.append([model, len(offsets), f"{off:.2f}", f"{on:.2f}", f"{on / off:.2f}"])
    print_table(["Model", "Sensors", "Without (s)", "With (s)", "Ratio"], rows)


def _as_csv(frames: Frames, folder: Path) -> str:
    names = [f"b{axis}{k}" for k in range(len(frames.offsets)) for axis in "xyz"]
    readings = frames.readings.reshape(len(frames), -1)
    table = np.column_stack([frames.times, frames.positions, frames.quaternions, readings])
    header = ",".join(["t,x,y,z,qx,qy,qz,qw", *names])
    np.savetxt(folder / "survey.csv", table, "%.6f", ",", header=header, comments="")
    return str(folder / "survey.csv")


def _seconds(words: list[str]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "magnetic_array_mapping", "build", *words]
    subprocess.run(command, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _generators(arguments: argparse.Namespace) -> list[np.random.Generator]:
    return [np.random.default_rng(FIRST_SEED + k) for k in range(arguments.seeds)]


def _site(rng: np.random.Generator) -> tuple[DipoleField, Floats]:
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (SIDE + 1, SIDE + 1))
    return field, miscalibration.crossing_lanes(SIDE)


def _map(frames: Frames, settings: dict[str, Any]) -> FieldMap:
    mapper = Mapper(Settings().updated(settings))
    mapper.add(frames)
    return mapper.finish()


def _error(field_map: FieldMap, field: DipoleField) -> float:
    points = np.random.default_rng(0).uniform(0.25, SIDE - 0.25, (500, 3)) * [1, 1, 0]
    return _rms(field_map.mean(points) - field.magnitudes(points))


def _apart_from_scale(mapped: Floats, true: Floats) -> float:
    """The RMSE after the best common scale and level."""
    return _rms(np.polyval(np.polyfit(mapped, true, 1), mapped) - true)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


PARTS = {part.__name__: part for part in (floor, walks, cases, uncalibrated_board, clean, time)}

if __name__ == "__main__":
    parser = parser_for("self_calibration", __doc__, list(PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    run_parts(PARTS, parser.parse_args())
