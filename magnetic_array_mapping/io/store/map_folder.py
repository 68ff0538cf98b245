"""A map's folder: the map itself, and the report, path and picture that are made from it."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from ...common.atomic import check_output, write_error
from ...maps.field_map import FieldMap
from ...settings import GridSettings
from .answers_file import answers_file, stamp_of, write_answers
from .map_file import MAP_NAME, write_map
from .reusable_calibration import write_reusable
from .text_files import remove_stale, write_report, write_table

REPORT_NAME, PATH_NAME, PICTURE_NAME = "report.json", "path.csv", "map.png"
RESIDUALS_NAME = "residuals.png"
_POSE_COLUMNS = ["x", "y", "z", "qx", "qy", "qz", "qw"]
_POSE_FORMATS = ["%.6f"] * 3 + ["%.9f"] * 4
_DEFAULT_GRID = GridSettings()


def check_writable(directory: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse now what `save_map` would refuse after the long work. Creates nothing."""
    for name in (MAP_NAME, REPORT_NAME, PATH_NAME, PICTURE_NAME):
        check_output(
            Path(directory).expanduser() / name,
            overwrite,
            how="--force (storage.overwrite in the node, overwrite=True in Python)",
        )


def save_map(
    field_map: FieldMap,
    directory: str | os.PathLike[str],
    overwrite: bool = False,
    picture: bool = True,
    grid: GridSettings = _DEFAULT_GRID,
) -> None:
    """Write the folder. An interrupted save leaves the old map or the new one, never a mix."""
    check_writable(directory, overwrite)
    folder = Path(directory).expanduser()
    file = folder / MAP_NAME
    write_map(field_map, file)
    try:
        stamp = stamp_of(file)
    except OSError as error:
        raise write_error(folder, error) from error
    made_from_it = REPORT_NAME, PATH_NAME, PICTURE_NAME, RESIDUALS_NAME, answers_file(file).name
    remove_stale(folder, made_from_it)
    write_report(folder / REPORT_NAME, field_map.report)
    _write_path(field_map, folder / PATH_NAME)
    if field_map.is_solved:
        write_reusable(field_map, folder)
    if picture:
        from ...plots.painter import paint_map

        write_answers(field_map, file, stamp)  # the picture needs nearly all of them anyway
        paint_map(field_map, folder / PICTURE_NAME, grid)


def _write_path(field_map: FieldMap, file: Path) -> None:
    path, measured = field_map.path, field_map.measured_path
    names, formats = ["t", *_POSE_COLUMNS, "recording"], ["%.6f", *_POSE_FORMATS, "%d"]
    columns = [path.times, path.positions, path.quaternions, path.recordings()]
    if field_map.refined:
        names += [f"measured_{name}" for name in _POSE_COLUMNS]
        formats += _POSE_FORMATS
        columns += [measured.positions, measured.quaternions]
    if (stds := field_map.path_stds) is not None:
        names += ["x_std", "y_std", "z_std", "heading_std"]
        formats += ["%.4f"] * 3 + ["%.5f"]
        columns.append(stds)
    write_table(file, names, formats, np.column_stack(columns))
