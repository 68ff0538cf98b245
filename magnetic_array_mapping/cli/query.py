"""`magmap query`: a map's mean and variance at given points."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from ..common.progress import announced
from ..io.store.map_file import map_to_ask
from ..io.tables.number_table import EXACT, csv_text
from ..io.tables.points import read_points
from ..maps.field_map import FieldMap
from ..maps.grid import COMPONENTS
from .options import add_settings_arguments, settings_from
from .process import sharing_work


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="DIR", help="the map's folder")
    parser.add_argument(
        "--points", type=Path, required=True, metavar="FILE", help="CSV with columns x, y, z (m)"
    )
    parser.add_argument(
        "--vector", action="store_true", help="add bx, by, bz and their variances (a vector map)"
    )
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    with sharing_work(), map_to_ask(arguments.map) as field_map:
        _print_answers(field_map, arguments)


def _print_answers(field_map: FieldMap, arguments: argparse.Namespace) -> None:
    points = read_points(arguments.points, settings_from(arguments), field_map.typical_height)
    names = ["x", "y", "z", "mean", "variance"]
    with announced("Predicting"):
        if arguments.vector:
            names += [*COMPONENTS, "variance_x", "variance_y", "variance_z"]
            mean, variance, _, vectors, variances = field_map.vector_layers(points)
            table = np.column_stack([points, mean, variance, vectors, variances])
        else:
            table = np.column_stack([points, *field_map.predict(points)])
    sys.stdout.writelines(csv_text(names, [EXACT] * len(names), table))
    sys.stdout.flush()
