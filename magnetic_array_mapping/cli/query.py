"""`magmap query`: a map's mean and variance at given points."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from ..io.store.map_file import load_map
from ..io.tables.number_table import EXACT, csv_text
from ..io.tables.points import read_points
from .options import add_settings_arguments, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="DIR", help="the map's folder")
    parser.add_argument(
        "--points", type=Path, required=True, metavar="FILE", help="CSV with columns x, y, z (m)"
    )
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    field_map = load_map(arguments.map).solved()
    points = read_points(arguments.points, settings_from(arguments), field_map.typical_height)
    table = np.column_stack([points, *field_map.predict(points)])
    sys.stdout.writelines(csv_text(["x", "y", "z", "mean", "variance"], [EXACT] * 5, table))
