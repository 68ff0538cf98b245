"""Calibration on real sensors, and a simulated board's map with and without it.

Run as `python -m benchmarks.calibration`.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from magnetic_array_mapping.calibration.correction import Calibration
from magnetic_array_mapping.calibration.fit import fit_array
from magnetic_array_mapping.calibration.sample import Sample, collect
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import board, paths, tumble
from magnetic_array_mapping.simulation.fields import EARTH_FIELD, DipoleField

from .common import has_recordings, parser_for, run_parts

STRENGTH = float(np.linalg.norm(EARTH_FIELD))


def spreads(path: Path) -> tuple[float, float]:
    """The norm's standard deviation over its mean, before and after, on all rows."""
    sample = collect(read_inputs(path, Settings(), Tally(), need_poses=False), Tally())
    calibrated = fit_array(sample, Tally()).calibration.corrected(sample.readings)
    before, after = np.linalg.norm([sample.readings, calibrated], axis=-1)
    return before.std() / before.mean(), after.std() / after.mean()


def real_board_errors(data: Path) -> Calibration:
    """The file's distortions are column-major, and are for a field of strength 1."""
    table = np.loadtxt(data / "calibration" / "array30_parameters.csv", delimiter=",", skiprows=1)
    return Calibration(table[:, 9:], table[:, :9].reshape(-1, 3, 3).transpose(0, 2, 1) / STRENGTH)


def map_errors(errors: Calibration, seed: int, frames: int = 400) -> dict[str, float]:
    """RMSE (uT) against the true field. Poses are exact, so that they hide no sensor error."""
    rng = np.random.default_rng(seed)
    turns = tumble.record_turns(tumble.tumbling(rng, 6000), errors, rng)
    calibration = fit_array(Sample(turns), Tally(), STRENGTH).calibration
    field = DipoleField.under_floor(rng, (-2.5, -2.5), (2.5, 2.5))
    perfect = board.record(field, paths.square_laps(3.0, max(1, frames // 130), frames), rng)
    flawed = replace(perfect, readings=tumble.distorted(perfect.readings, errors))
    gain = np.median(np.cbrt(np.linalg.det(errors.distortions)))
    points = paths.square_laps(3.0, 1, 97).sensor_positions(perfect.offsets).reshape(-1, 3)
    cases = {
        "perfect": (perfect, None),
        "calibrated": (flawed, calibration),
        "common gain only": (replace(flawed, readings=flawed.readings / gain), None),
    }
    rmse = {}
    for name, (survey, applied) in cases.items():
        settings = Settings().updated({"pose.position_std": [0, 0, 0], "refine_poses": False})
        mapper = Mapper(settings, applied)
        mapper.add(survey)
        misses = mapper.finish().mean(points) - field.magnitudes(points)
        rmse[name] = float(np.sqrt(np.mean(misses**2)))
    return rmse


def real(arguments: argparse.Namespace) -> None:
    for name in ("magnet_attached.csv", "fxos8700.txt"):
        before, after = spreads(arguments.data / "calibration" / name)
        print(f"{name}: spread {before:.2%} before, {after:.2%} after")


def simulated(arguments: argparse.Namespace) -> None:
    errors = real_board_errors(arguments.data)
    runs = [map_errors(errors, seed) for seed in range(arguments.seeds)]
    for name in runs[0]:
        worst = max(run[name] / run["perfect"] for run in runs)
        mean = np.mean([run[name] for run in runs])
        print(f"simulated board, {name}: RMSE {mean:.4f} uT, at worst {worst:.3f} times perfect")


if __name__ == "__main__":
    parts = {"real": real, "simulated": simulated}
    parser = parser_for("calibration", __doc__, list(parts))
    parser.add_argument("--seeds", type=int, default=5)
    if has_recordings((given := parser.parse_args()).data):
        run_parts(parts, given)
