"""`magmap calibrate`: each sensor's bias and distortion, from a recording of the turning board."""

from __future__ import annotations

import argparse
import logging
import os
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..calibration.fit import ArrayFit, fit_array
from ..calibration.sample import collect
from ..common.tally import Tally
from ..errors import MappingError
from ..io.inputs import read_inputs
from ..io.store.calibration_file import save_calibration
from .options import add_settings_arguments, settings_from

logger = logging.getLogger("magnetic_array_mapping")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="a bag or CSV of the board being turned in a steady field",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="the calibration file to write; a picture goes beside it, as .png",
    )
    parser.add_argument(
        "--field-strength",
        metavar="UT",
        help="the local field strength in microtesla: short for calibration.field_strength",
    )
    parser.add_argument("--force", action="store_true", help="replace FILE and its picture")
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    if arguments.field_strength is not None:
        settings = settings.updated({"calibration.field_strength": arguments.field_strength})
    picture = _checked_picture_path(arguments)
    tally = Tally()
    batches = read_inputs(arguments.inputs, settings, tally, need_poses=False)
    sample = collect(batches, tally, settings.input.saturation)
    logger.info("Fitting %d frames of %d sensor(s).", *sample.readings.shape[:2])
    fit = fit_array(sample, tally, settings.calibration.field_strength)
    save_calibration(fit.calibration, arguments.output)

    from ..plots.calibration_plot import draw_calibration

    draw_calibration(fit, sample.readings, picture)
    print(_summary(fit, sample.readings))
    for unit, reasons in tally.dropped().items():
        print(f"Dropped {unit}: " + ", ".join(f"{n} {reason}" for reason, n in reasons.items()))
    print(f"Wrote {arguments.output} and {picture}. Set calibration_file to the first.")


def _checked_picture_path(arguments: argparse.Namespace) -> Path:
    """Also refuses, before any work, to replace what should stay."""
    output: Path = arguments.output
    if (output.exists() and not output.is_file()) or output.suffix.lower() == ".png":
        raise MappingError(f"-o {output} cannot be used. Name a YAML file, as in calibration.yaml.")
    picture = output.with_suffix(".png")
    for path in filter(Path.exists, (output, picture)):
        if any(other.exists() and os.path.samefile(path, other) for other in arguments.inputs):
            raise MappingError(f"{path} is the input. Give -o another name.")
        if path.stat().st_size and not arguments.force:
            raise MappingError(f"{path} exists. Give -o another name, or --force to replace it.")
    return picture


def _summary(fit: ArrayFit, readings: Floats) -> str:
    before = np.linalg.norm(readings, axis=2)
    after = np.linalg.norm(fit.calibration.corrected(readings), axis=2)
    lines = [
        "sensor  spread before  spread after  residual (uT)  from others (uT)  coverage  outliers"
    ]
    for sensor in range(len(fit.calibration)):
        if sensor in fit.faults:
            lines.append(f"{sensor:6}  disabled: it {fit.faults[sensor]}")
            continue
        own = fit.sensors[sensor]
        raw, calibrated = before[own.used, sensor], after[own.used, sensor]
        apart = f"{fit.disagreements[sensor]:.3f}" if len(fit.sensors) > 1 else "-"
        lines.append(
            f"{sensor:6}  {raw.std() / raw.mean():13.2%}  "
            f"{calibrated.std() / calibrated.mean():12.2%}  {calibrated.std():13.3f}  "
            f"{apart:>16}  {own.coverage:8.0%}  {own.outliers.sum():8}"
        )
    return "\n".join([*lines, f"Field strength: {fit.calibration.field_strength:.4g} uT"])
