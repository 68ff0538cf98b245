"""A trajectory in a file of its own, CSV or TUM, and its poses at the readings' times."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND, Poses
from ...poses.track import HISTORY, Track
from ...settings import CsvSettings, Settings
from .columns import POSE_NAMES, POSITION, QUATERNION, TIME_NAMES, open_columns
from .poses import PoseColumns
from .times import seconds_per_unit

MAX_POSES = 10_000_000  # five hours at 500 Hz

_TUM = ["t", *POSITION, *QUATERNION]
_LATEST_TIME = 2**63 / SECOND - 1
_SAME_TIME = 1000  # nanoseconds; seconds since 1970 are rounded to a quarter of this


class PoseFile:
    """Held in memory, as the rows of either file may be in any order."""

    def __init__(self, path: Path, settings: Settings, tally: Tally) -> None:
        self.path = path
        self._max_gap = settings.pose.max_gap
        times, poses, self.has_rotations = _read(path, settings, tally)
        self._stamps, first = np.unique(_stamps(times), return_index=True)
        tally.drop("poses", "repeated_time", len(times) - len(first))
        if 2 * len(first) < len(times):
            tally.warn(
                f"{path}: {len(times)} poses have only {len(first)} different times, and the "
                "first of each is used. Save the times with more decimals."
            )
        self._poses = poses[first]

    @property
    def span(self) -> tuple[float, float]:
        return self._stamps[0] / SECOND, self._stamps[-1] / SECOND

    def at(self, times: Floats) -> Poses:
        """`times` are finite seconds, at least one."""
        stamps = _stamps(times)
        for end in self._stamps[[0, -1]]:
            stamps[(stamps > end - _SAME_TIME) & (stamps < end + _SAME_TIME)] = end
        size = HISTORY // 2  # a track holds two neighbours for each of these
        parts = [self._at(stamps[start : start + size]) for start in range(0, len(stamps), size)]
        return Poses(
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.quaternions for part in parts]),
            np.concatenate([part.status for part in parts]),
        )

    def _at(self, stamps: Ints) -> Poses:
        after = np.searchsorted(self._stamps, stamps)
        near = np.unique(np.clip(np.concatenate([after - 1, after]), 0, len(self._stamps) - 1))
        track = Track(self._max_gap)
        for stamp, pose in zip(
            self._stamps[near].tolist(), self._poses[near].tolist(), strict=True
        ):
            track.add(stamp, stamp, pose)
        return track.at(stamps)


def _stamps(times: Floats) -> Ints:
    fractions, whole = np.modf(np.clip(times, -_LATEST_TIME, _LATEST_TIME))
    return whole.astype(np.int64) * SECOND + np.round(fractions * SECOND).astype(np.int64)


def _for_poses(csv: CsvSettings) -> CsvSettings:
    """Column numbers that give no position are meant for the readings' file."""
    numbered = [entry for entry in csv.columns or () if re.search(r"=\s*\d+\s*$", entry)]
    if any(re.match(r"\s*x\s*=", entry, re.IGNORECASE) for entry in numbered):
        return csv
    return replace(csv, columns=tuple(e for e in csv.columns or () if e not in numbered))


def _read(path: Path, settings: Settings, tally: Tally) -> tuple[Floats, Floats, bool]:
    with open_columns(path, _for_poses(settings.csv), f"{TIME_NAMES}|{POSE_NAMES}") as columns:
        table = columns.table
        is_tum = table.width == len(_TUM) and (table.header is None or table.delimiter is None)
        if is_tum and table.header is None and "x" not in columns.indices:
            columns.assume(_TUM)
        columns.require(["t", "x", "y"], "the poses (TUM has eight: t x y z qx qy qz qw)")
        pose_columns = PoseColumns(columns, "the poses")
        unit = None if is_tum else settings.csv.time_unit
        seconds = seconds_per_unit(columns, unit, None, if_doubtful="s" if is_tum else None)
        times, poses, count = [], [], 0
        for chunk in columns.chunks([*pose_columns.names, "t"], tally):
            positions, quaternions, usable = pose_columns.poses(chunk.values)
            usable &= np.isfinite(chunk.values[:, -1])
            tally.drop("poses", "invalid", int(np.sum(~usable)))
            times.append(chunk.values[usable, -1] * seconds)
            poses.append(np.hstack([positions, quaternions])[usable])
            count += len(times[-1])
            if count > MAX_POSES:
                raise MappingError(
                    f"{path} has more than the limit of {MAX_POSES:,} poses. Thin or split it."
                )
    if not count:
        raise MappingError(
            f"{path} has no usable pose. Each needs a time, a position and, if it has a "
            "quaternion, one of length 1."
        )
    return np.concatenate(times), np.concatenate(poses), pose_columns.has_rotations
