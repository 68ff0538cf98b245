"""The folder of `magmap localize`: the path, its report and its picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...common.atomic import atomic_write, check_output
from ...errors import MappingError
from ...localization.run import Run
from .map_file import is_map
from .text_files import remove_stale, write_report, write_table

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
    """All but the picture."""
    remove_stale(folder, _NAMES)
    estimates = run.estimates
    poses = np.column_stack([estimates.times, estimates.positions, estimates.quaternions])
    _write_path(run, poses, folder / PATH_NAME)
    if with_tum:
        with atomic_write(folder / TUM_NAME) as stream:
            np.savetxt(stream, poses[estimates.has_pose], list(_POSE.values()))
    write_report(folder / REPORT_NAME, run.report)


def _write_path(run: Run, poses: Floats, file: Path) -> None:
    covariances = run.estimates.covariances
    stds = np.sqrt(np.einsum("nii->ni", covariances))
    numbers = np.column_stack([poses, stds, covariances[:, 0, 1], run.recordings])
    table = np.column_stack([numbers.astype(object), run.estimates.status.astype(object)])
    columns = _POSE | _SPREAD | {"recording": "%d", "status": "%s"}
    write_table(file, list(columns), list(columns.values()), table)
