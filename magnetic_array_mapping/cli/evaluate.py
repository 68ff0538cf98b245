"""`magmap evaluate`: a map's errors on another recording."""

from __future__ import annotations

import argparse
import json
import logging
import sys
from pathlib import Path

from ..api import evaluate_map
from ..common.atomic import check_output
from ..errors import MappingError
from ..estimation.calibration.wording import listed
from ..io.store.map_file import map_file, map_to_ask
from ..io.store.map_folder import RESIDUALS_NAME
from ..maps.field_map import FieldMap
from ..plots.residual_plot import draw_residuals
from ..settings import Settings
from .options import add_settings_arguments, settings_from

logger = logging.getLogger("magnetic_array_mapping")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="DIR", help="the map's folder")
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="bags or CSV surveys")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PNG",
        help=f"the picture of the residuals (default: DIR/{RESIDUALS_NAME}, drawn anew each time)",
    )
    parser.add_argument("--force", action="store_true", help="replace the file that -o names")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    parser.add_argument(
        "--no-self-calibration",
        action="store_true",
        help="score the recording as it is, without the lag, biases and mount that the map found",
    )
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    with map_to_ask(arguments.map) as field_map:
        _evaluate(field_map, settings, arguments)


def _evaluate(field_map: FieldMap, settings: Settings, arguments: argparse.Namespace) -> None:
    if arguments.output:
        if arguments.output.suffix.lower() != ".png":
            raise MappingError(f"The picture is a PNG. End the name {arguments.output} in .png.")
        check_output(arguments.output, arguments.force)
    scores = evaluate_map(field_map, arguments.inputs, settings, not arguments.no_self_calibration)
    if scores.self_calibration:
        print(
            f"Applied the map's self-calibration of the {listed(scores.self_calibration)}; "
            "--no-self-calibration leaves it out.",
            file=sys.stderr if arguments.json else sys.stdout,
        )

    if arguments.json:
        print(json.dumps({k: v for k, v in vars(scores).items() if k != "sample"}, indent=2))
    else:
        print(f"readings  {scores.readings}")
        print(f"RMSE      {scores.rmse:.4g} uT")
        print(f"bias      {scores.bias:+.4g} uT (reading minus map)")
        print(f"coverage  {scores.coverage:.3f} inside the 95% band, sensor noise included")
        print(f"log loss  {scores.log_loss:.4g} a reading; lower is better")
        print(f"unknown   {scores.unknown:.3f} taken where the map is unknown")
        for unit, reasons in scores.dropped.items():
            for reason, count in reasons.items():
                print(f"dropped   {count} {unit}: {reason}")

    picture = arguments.output or map_file(arguments.map).with_name(RESIDUALS_NAME)
    try:
        draw_residuals(scores, picture)
    except MappingError as error:
        if arguments.output:
            raise
        logger.warning(f"{error} -o puts the picture elsewhere.")  # a read-only map is fine
    else:
        logger.info(f"Wrote {picture}")
