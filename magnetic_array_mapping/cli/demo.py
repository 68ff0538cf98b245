"""`magmap demo`: simulate the board over a floor, write a bag, map it, and score the map."""

from __future__ import annotations

import argparse
import hashlib
import shutil
from pathlib import Path

import numpy as np

from ..api import build_map
from ..common.atomic import atomic_write
from ..common.tally import logger
from ..errors import MappingError
from ..gp.validation import BAND
from ..io.store.map_file import map_file
from ..io.store.map_folder import PICTURE_NAME, check_writable, save_map
from ..maps.field_map import FieldMap
from ..simulation import paths
from ..simulation.bag import write_bag
from ..simulation.board import record
from ..simulation.fields import DipoleField
from .build import model_line
from .options import add_settings_arguments, settings_from

_WIDTH, _HEIGHT, _LANE = 5.0, 3.0, 0.3  # metres
_FRAMES, _RATE = 2400, 20.0
_POSITION_STD = (0.03, 0.03, 0.0)
_BAG_NAME = "simulated_bag"
_MARK_NAME = ".demo"  # holds the digest of the map that the demo wrote, so it knows its own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("demo_map"), metavar="DIR",
        help="folder for the bag and the map (default: demo_map)",
    )  # fmt: skip
    parser.add_argument("--force", action="store_true", help="replace another map that is in DIR")
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.output.expanduser()
    settings = settings_from(arguments)
    if settings.pose.position_std is None:
        settings = settings.updated({"pose.position_std": list(_POSITION_STD)})
    _prepare(folder, arguments.force)

    logger.info(f"Simulating a 30-sensor board over buried dipoles, into {folder / _BAG_NAME}")
    rng = np.random.default_rng(1)
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (_WIDTH + 1, _HEIGHT + 1))
    true_path = paths.lawnmower(_WIDTH, _HEIGHT, _LANE, _FRAMES)
    reported = paths.with_independent_errors(true_path, rng, _POSITION_STD)
    write_bag(folder / _BAG_NAME, [record(field, true_path, rng, reported, rate=_RATE)])

    field_map = build_map(folder / _BAG_NAME, settings)
    before = _digest(folder)
    try:
        save_map(field_map, folder, overwrite=True, grid=settings.grid)
    finally:  # also after Ctrl-C during the picture, or the next run would refuse this map
        if (digest := _digest(folder)) != before:
            _mark(folder, digest)
    print(model_line(field_map.report))
    print(_score(field_map, field))
    print(f"Wrote the map to {folder}. Its picture is {folder / PICTURE_NAME}.")


def _prepare(folder: Path, force: bool) -> None:
    """Make way for a new run, but only by removing what an earlier one wrote."""
    mark, bag = folder / _MARK_NAME, folder / _BAG_NAME
    is_ours = mark.is_file() and _digest(folder) in (mark.read_bytes(), b"")
    check_writable(folder, overwrite=force or is_ours)
    if bag.exists() and not mark.is_file():
        raise MappingError(
            f"{bag} exists, and the demo did not write it. Give another folder with -o."
        )
    if not mark.is_file():
        _mark(folder, b"")
    if bag.exists():
        shutil.rmtree(bag)


def _digest(folder: Path) -> bytes:
    file = map_file(folder)
    return hashlib.sha256(file.read_bytes()).hexdigest().encode() if file.is_file() else b""


def _mark(folder: Path, digest: bytes) -> None:
    with atomic_write(folder / _MARK_NAME) as file:
        file.write(digest)


def _score(field_map: FieldMap, field: DipoleField) -> str:
    x, y = np.meshgrid(np.linspace(0.0, _WIDTH, 51), np.linspace(0.0, _HEIGHT, 31))
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    truth = field.magnitudes(points)
    mean, variance = field_map.predict(points)
    error = mean - truth
    text = (
        f"Against the simulated truth, at {len(points):,} points over {_WIDTH:g} m x "
        f"{_HEIGHT:g} m, with pose errors of {_POSITION_STD[0]:g} m:\n"
        f"  RMSE {np.sqrt(np.mean(error**2)):.3f} uT, largest error {np.abs(error).max():.3f} uT "
        f"(the field's own standard deviation is {truth.std():.2f} uT)\n"
        f"  {np.mean(error**2 <= BAND**2 * variance):.0%} of the truth is inside the 95% band"
    )
    if field_map.has_vectors:
        misses = field_map.predict_vector(points)[0] - field.vectors(points)
        by_axis = ", ".join(f"{rmse:.3f}" for rmse in np.sqrt(np.mean(misses**2, axis=0)))
        text += f"\n  The vector's RMSE along x, y, z is {by_axis} uT"
    return text
