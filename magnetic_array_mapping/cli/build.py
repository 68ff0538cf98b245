"""`magmap build`: map bags or CSV surveys."""

from __future__ import annotations

import argparse
import math
import textwrap
from pathlib import Path
from typing import Any

import yaml

from ..api import build_map
from ..io.store.map_folder import check_writable, save_map
from ..io.store.reusable_calibration import self_calibration_lines
from ..io.trial import dropped_lines
from .options import add_settings_arguments, settings_from
from .process import using_all_cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="a bag or CSV survey")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the map's folder"
    )
    parser.add_argument("--force", action="store_true", help="replace a map that is in DIR")
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    check_writable(arguments.output, arguments.force)
    with using_all_cores(settings):
        field_map = build_map(arguments.inputs, settings)
        save_map(field_map, arguments.output, overwrite=arguments.force, grid=settings.grid)
    print(
        _summary(field_map.report), *self_calibration_lines(field_map, arguments.output), sep="\n"
    )
    print(f"Wrote {arguments.output}. To fix what was learned, paste under ros__parameters:")
    parameters = yaml.safe_dump(field_map.report["parameters"], sort_keys=False)
    print(textwrap.indent(parameters, "    "), end="")  # as deep as a parameter file has them
    # As comments, so that all from the parameters on can still be pasted.
    print("", *(f"# {line}" for line in field_map.report["verdict"]["lines"]), sep="\n")


def model_line(report: dict[str, Any]) -> str:
    return f"Took the {report['model']} model, because {report['model_choice']['reason']}."


def _summary(report: dict[str, Any]) -> str:
    outcome = "converged" if report["converged"] else "did not converge"
    lines = [
        f"Mapped {report['readings']:,} readings of {report['keyframes']:,} keyframes, out of "
        f"{report['frames']:,} frames.",
        model_line(report),
        f"{report['method']} on the {report['solver']} solver {outcome} in {report['rounds']} "
        f"round{'s' * (report['rounds'] != 1)}.",
    ]
    lines += loop_lines(report.get("loops"))
    refinement = report.get("refinement", {})
    if refinement.get("refined") and not report["loops"]:
        lines.append(
            f"Refinement ({refinement['errors']} errors) moved the poses by "
            f"{refinement['rms_correction']:.3f} m RMS."
        )
    if largest := max(map(abs, refinement.get("sensor_offsets", [0.0]))):
        lines.append(f"The sensors have offsets of up to {largest:.2f} uT; see report.json.")
    return "\n".join(lines + dropped_lines(report["dropped"]))


def loop_lines(loops: dict[str, Any] | None) -> list[str]:
    if not loops:
        return []
    if loops["kept_measured"]:
        lines = [
            f"The poses drift, but the path stays as measured, because {loops['kept_measured']}."
        ]
    else:
        count = loops["count"]
        closes = f", and it closes {count:,} loop{'s' * (count != 1)}" if count else ""
        lines = [f"The field moved the path by {loops['rms_correction']:.2f} m RMS{closes}."]
    if times := ", ".join(f"{time:.1f}" for time in loops["restarts"]):
        lines.append(f"The odometry restarted at {times} s.")
    if loops["position_std"] is not None:
        lines.append(
            f"Seen from its first pose, it is still uncertain by {loops['position_std']:.2f} m "
            f"and {math.degrees(loops['heading_std']):.1f} degrees."
        )
    return lines
