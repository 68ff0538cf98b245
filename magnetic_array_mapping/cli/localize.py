"""`magmap localize`: find a recording's path in a saved map."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..common.tally import Tally
from ..errors import MappingError
from ..io.localizing import localizer_for, read_odometry
from ..io.store.map_file import load_map
from ..io.store.path_folder import PICTURE_NAME, TUM_NAME, check_writable, save_run
from ..io.tables.pose_file import PoseFile
from ..io.trial import dropped_lines
from ..localization.accuracy import accuracy_of
from ..localization.run import localize_frames
from ..plots.localization_plot import draw_localization
from ..poses.batch import Status
from ..settings import Settings
from .options import add_settings_arguments, settings_from

_MOST_CHANGES = 5  # printed; the report has all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="MAP", help="the map's folder")
    parser.add_argument(
        "inputs", type=Path, nargs="+", metavar="INPUT", help="a bag or table, posed by odometry"
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the folder for the path"
    )
    parser.add_argument("--force", action="store_true", help="replace a path that is in DIR")
    parser.add_argument(
        "--tum", action="store_true", help=f"also write {TUM_NAME}, which evo reads"
    )
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="the array's true path in the map's frame, as CSV or TUM; the errors are printed",
    )
    parser.add_argument(
        "--start",
        type=float,
        nargs=3,
        metavar=("X", "Y", "HEADING"),
        help="roughly the array's first pose (m, m, rad); unless given, the whole map is searched",
    )
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings, folder, tally = settings_from(arguments), arguments.output.expanduser(), Tally()
    check_writable(folder, arguments.force)
    truth = arguments.truth and PoseFile(arguments.truth.expanduser(), Settings(), Tally())
    localizer = localizer_for(load_map(arguments.map), settings, tally)
    if arguments.start:
        localizer.set_pose(arguments.start[:2], arguments.start[2])
    result = localize_frames(localizer, read_odometry(arguments.inputs, settings, tally))

    true_positions = _positions_at(truth, result.estimates.times) if truth else None
    if true_positions is not None and (is_known := np.isfinite(true_positions[:, 0])).any():
        accuracy = accuracy_of(result.estimates[is_known], true_positions[is_known])
        result.report["accuracy"] = asdict(accuracy)
    save_run(result, folder, arguments.tum)
    draw_localization(result, localizer.chart, true_positions, folder / PICTURE_NAME)
    print(*_summary(result.report), f"Wrote {folder}.", sep="\n")
    if truth and "accuracy" not in result.report:
        times = result.estimates.times
        raise MappingError(
            "{} has no pose at the recording's times, {:.2f} to {:.2f} s; its own run from {:.2f} "
            "to {:.2f} s. Put both on one clock.".format(
                truth.path, times[0], times[-1], *truth.span
            )
        )


def _positions_at(truth: PoseFile, times: Floats) -> Floats:
    poses = truth.at(times)
    return np.where((poses.status == Status.FOUND)[:, None], poses.positions, np.nan)


def _summary(report: dict[str, Any]) -> list[str]:
    shares = (f"{count / report['poses']:.1%} {name}" for name, count in report["status"].items())
    lines = [f"{report['poses']:,} poses over {report['travel']:.1f} m: {', '.join(shares)}."]
    if (travel := report["travel_until_found"]) is not None:
        lines.append(f"Found after {travel:.1f} m of travel, by the field's {report['compared']}.")
    for change in report["changes"][:_MOST_CHANGES]:
        x, y, _ = change["position"]
        lines.append(
            f"The field misses the map by up to {change['miss']:.1f} uT around ({x:.1f}, {y:.1f}), "
            f"for {change['length']:.1f} m from {change['start_time']:.1f} s."
        )
    if (more := len(report["changes"]) - _MOST_CHANGES) > 0:
        lines.append(f"report.json lists {more} more such places.")
    lines += dropped_lines(report["dropped"])
    if (errors := report.get("accuracy")) and errors["rms_error"] is not None:
        lines += [
            f"Once found, the horizontal error is {errors['rms_error']:.3f} m RMS and "
            f"{errors['largest_error']:.3f} m at most.",
            f"The stated 95% region holds the truth at {errors['coverage']:.1%} of the found "
            f"poses, and {errors['wrongly_found_share']:.2%} of all are found and over 1 m off.",
        ]
    return lines
