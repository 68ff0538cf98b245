"""The folder of `magmap localize`: the path, its report and its picture."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...common.atomic import atomic_write, check_output, write_error
from ...errors import MappingError
from ...localization.run import Run
from ..tables.number_table import csv_text
from .map_file import is_map

PATH_NAME, TUM_NAME, REPORT_NAME, PICTURE_NAME = "path.csv", "path.tum", "report.json", "path.png"
_NAMES = (PATH_NAME, TUM_NAME, REPORT_NAME, PICTURE_NAME)
_POSE = {
    "t": "%.6f",
    **dict.fromkeys("xyz", "%.6f"),
    **dict.fromkeys(["qx", "qy", "qz", "qw"], "%.9f"),
}
_SPREAD = dict.fromkeys(["std_x", "std_y", "std_z", "std_heading", "covariance_xy"], "%.6g")


def check_writable(folder: Path, overwrite: bool) -> None:
    if is_map(folder):
        raise MappingError(
            f"{folder} holds a map, whose path and report would be replaced. Give another folder."
        )
    for name in _NAMES:
        check_output(folder / name, overwrite)


def save_run(run: Run, folder: Path, with_tum: bool) -> None:
    """All but the picture. An earlier run's files go first, as a stale one would mislead."""
    try:
        for name in _NAMES:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    estimates = run.estimates
    poses = np.column_stack([estimates.times, estimates.positions, estimates.quaternions])
    _write_path(run, poses, folder / PATH_NAME)
    if with_tum:
        with atomic_write(folder / TUM_NAME) as stream:
            np.savetxt(stream, poses[estimates.has_pose], list(_POSE.values()))
    with atomic_write(folder / REPORT_NAME) as stream:
        stream.write((json.dumps(run.report, indent=2) + "\n").encode())


def _write_path(run: Run, poses: Floats, file: Path) -> None:
    covariances = run.estimates.covariances
    stds = np.sqrt(np.einsum("nii->ni", covariances))
    numbers = np.column_stack([poses, stds, covariances[:, 0, 1], run.recordings])
    table = np.column_stack([numbers.astype(object), run.estimates.status.astype(object)])
    columns = _POSE | _SPREAD | {"recording": "%d", "status": "%s"}
    with atomic_write(file) as stream:
        stream.writelines(map(str.encode, csv_text(list(columns), list(columns.values()), table)))
