"""`magmap demo`: simulate the board on wheel odometry, map its bag, and score the map."""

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
from ..settings import Settings
from ..simulation import paths
from ..simulation.bag import START_TIME, write_bag
from ..simulation.board import record
from ..simulation.fields import DipoleField
from ..simulation.odometry import Odometry
from .build import loop_lines, model_line
from .options import add_settings_arguments, settings_from
from .process import using_all_cores

_WIDTH, _HEIGHT, _LANE = 5.0, 3.0, 0.3  # metres
_FRAMES, _RATE = 2400, 20.0
_WHEELS = Odometry(0.02, 0.005, scale_error=0.01, veer=0.006)
_POSITION_STD = (0.03, 0.03, 0.0)
_ODOMETRY_BAG, _TRACKED_BAG = "odometry_bag", "simulated_bag"
_MARK_NAME = ".demo"  # holds the digest of the map that the demo wrote, so it knows its own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("demo_map"), metavar="DIR",
        help="folder for the bags and the map (default: demo_map)",
    )  # fmt: skip
    parser.add_argument("--force", action="store_true", help="replace another map that is in DIR")
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.output.expanduser()
    settings = settings_from(arguments)
    if settings.pose.errors == "auto":
        settings = settings.updated({"pose.errors": "drift"})
    _prepare(folder, arguments.force)

    logger.info(f"Simulating a 30-sensor board on wheel odometry, into {folder / _ODOMETRY_BAG}")
    rng = np.random.default_rng(1)
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (_WIDTH + 1, _HEIGHT + 1))
    true_path, times = paths.lawnmower(_WIDTH, _HEIGHT, _LANE, _FRAMES), np.arange(_FRAMES) / _RATE
    tracked = paths.with_independent_errors(true_path, rng, _POSITION_STD)
    write_bag(folder / _TRACKED_BAG, [record(field, true_path, rng, tracked, rate=_RATE)])
    odometry = _WHEELS.report(true_path, times, rng)
    write_bag(folder / _ODOMETRY_BAG, [record(field, true_path, rng, odometry, rate=_RATE)])

    with using_all_cores(settings):
        field_map = build_map(folder / _ODOMETRY_BAG, settings)
        _save(field_map, folder, settings)
    print(model_line(field_map.report), *loop_lines(field_map.report["loops"]), sep="\n")
    print("Against the simulated truth:", _path_score(field_map, true_path), sep="\n")
    print(_score(field_map, field), *field_map.report["verdict"]["lines"], sep="\n")
    print(f"Wrote the map to {folder}. Its picture is {folder / PICTURE_NAME}.")


def _save(field_map: FieldMap, folder: Path, settings: Settings) -> None:
    before = _digest(folder)
    try:
        save_map(field_map, folder, overwrite=True, grid=settings.grid)
    finally:  # also after Ctrl-C during the picture, or the next run would refuse this map
        if (digest := _digest(folder)) != before:
            _mark(folder, digest)


def _prepare(folder: Path, force: bool) -> None:
    """Make way for a new run, but only by removing what an earlier one wrote."""
    mark = folder / _MARK_NAME
    bags = [bag for bag in (folder / _ODOMETRY_BAG, folder / _TRACKED_BAG) if bag.exists()]
    is_ours = mark.is_file() and _digest(folder) in (mark.read_bytes(), b"")
    check_writable(folder, overwrite=force or is_ours)
    if bags and not mark.is_file():
        raise MappingError(
            f"{bags[0]} exists, and the demo did not write it. Give another folder with -o."
        )
    if not mark.is_file():
        _mark(folder, b"")
    for bag in bags:
        shutil.rmtree(bag)


def _digest(folder: Path) -> bytes:
    file = map_file(folder)
    return hashlib.sha256(file.read_bytes()).hexdigest().encode() if file.is_file() else b""


def _mark(folder: Path, digest: bytes) -> None:
    with atomic_write(folder / _MARK_NAME) as file:
        file.write(digest)


def _path_score(field_map: FieldMap, true_path: paths.Path) -> str:
    truth = true_path.positions[np.rint((field_map.path.times - START_TIME) * _RATE).astype(int)]
    before, after = (
        np.sqrt(np.mean(np.sum((path.positions - truth) ** 2, axis=1)))
        for path in (field_map.measured_path, field_map.path)
    )
    return f"  The odometry is {before:.3f} m off, and the corrected path {after:.3f} m (RMS)"


def _score(field_map: FieldMap, field: DipoleField) -> str:
    x, y = np.meshgrid(np.linspace(0.0, _WIDTH, 51), np.linspace(0.0, _HEIGHT, 31))
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    truth = field.magnitudes(points)
    mean, variance = field_map.predict(points)
    error = mean - truth
    text = (
        f"  RMSE {np.sqrt(np.mean(error**2)):.3f} uT over {_WIDTH:g} m x {_HEIGHT:g} m, largest "
        f"error {np.abs(error).max():.3f} uT "
        f"(the field's own standard deviation is {truth.std():.2f} uT)\n"
        f"  {np.mean(error**2 <= BAND**2 * variance):.0%} of the truth is inside the 95% band"
    )
    if field_map.has_vectors:
        misses = field_map.predict_vector(points)[0] - field.vectors(points)
        by_axis = ", ".join(f"{rmse:.3f}" for rmse in np.sqrt(np.mean(misses**2, axis=0)))
        text += f"\n  The vector's RMSE along x, y, z is {by_axis} uT"
    return text
