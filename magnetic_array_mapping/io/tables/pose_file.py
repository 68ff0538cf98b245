"""A trajectory in a table of its own, and its poses at the readings' times."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND, Poses
from ...poses.jumps import find_jumps, mark_jumps
from ...poses.track import HISTORY, Track
from ...settings import Settings
from .columns import Columns, open_columns
from .headings import POSE_NAMES, POSITION, QUATERNION, TIME_NAMES
from .naming import Request
from .poses import PoseColumns
from .times import TimeColumn, may_be_finer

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
        self._stamps, first = np.unique(stamps_of(times), return_index=True)
        tally.drop("poses", "repeated_time", len(times) - len(first))
        if 2 * len(first) < len(times):
            tally.warn(
                f"{path}: {len(times)} poses have only {len(first)} different times, and the "
                "first of each is used. Save the times with more decimals."
            )
        self._poses = poses[first]
        self.jumps = list(find_jumps(self._stamps, self._poses, str(path)))

    @property
    def span(self) -> tuple[float, float]:
        return self._stamps[0] / SECOND, self._stamps[-1] / SECOND

    def snapped(self, times: Floats) -> Ints:
        """The stamps of finite times. One that only rounding parts from a pose's becomes that."""
        stamps = stamps_of(times)
        after = np.searchsorted(self._stamps, stamps - _SAME_TIME)
        nearest = self._stamps[np.minimum(after, len(self._stamps) - 1)]
        is_same = (nearest > stamps - _SAME_TIME) & (nearest < stamps + _SAME_TIME)
        return np.where(is_same, nearest, stamps)

    def at(self, times: Floats) -> Poses:
        """`times` are finite seconds, at least one."""
        stamps = self.snapped(times)
        size = HISTORY // 2  # a track holds two neighbours for each of these
        parts = [self._at(stamps[start : start + size]) for start in range(0, len(stamps), size)]
        status = np.concatenate([part.status for part in parts])
        mark_jumps(status, stamps, self.jumps)
        return Poses(
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.quaternions for part in parts]),
            status,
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


def stamps_of(times: Floats) -> Ints:
    fractions, whole = np.modf(np.clip(times, -_LATEST_TIME, _LATEST_TIME))
    return whole.astype(np.int64) * SECOND + np.round(fractions * SECOND).astype(np.int64)


def _request(settings: Settings) -> Request:
    request = Request.of(settings, f"{TIME_NAMES}|{POSE_NAMES}")
    if settings.pose.file is None:
        return request  # the poses lie between the readings, in the survey itself
    if settings.pose.columns or not request.columns:
        return replace(request, columns=settings.pose.columns or (), setting="pose.columns")
    # Column numbers that give no position are meant for the readings' file, and so may t be.
    numbered = [entry for entry in request.columns if re.search(r"=\s*\d+\s*$", entry)]
    if not any(re.match(r"\s*x\s*=", entry, re.IGNORECASE) for entry in numbered):
        request = replace(request, columns=[e for e in request.columns if e not in numbered])
    return replace(request, may_lack="t", setting="pose.columns (or csv.columns)")


def _time_column(columns: Columns, settings: Settings, is_tum: bool) -> TimeColumn:
    unit = settings.pose.time_unit
    if unit is None and not is_tum and may_be_finer(columns):
        unit = settings.csv.time_unit
    return TimeColumn(columns, unit, None, "s" if is_tum else None, "pose.time_unit")


def _read(path: Path, settings: Settings, tally: Tally) -> tuple[Floats, Floats, bool]:
    with open_columns(path, settings.csv, _request(settings)) as columns:
        table = columns.table
        is_tum = table.width == len(_TUM) and (table.header is None or table.delimiter is None)
        is_assumed = is_tum and table.header is None and "x" not in columns.indices
        if is_assumed:
            columns.assume(_TUM)
        purpose = "the poses (TUM has eight: t x y z qx qy qz qw)"
        pose_columns = PoseColumns(columns, purpose, settings, tally)
        columns.require(["t"], purpose)
        time = _time_column(columns, settings, is_tum)
        times, poses, count = [], [], 0
        for chunk in columns.chunks(pose_columns.names + time.names, tally):
            positions, quaternions, usable = pose_columns.poses(chunk.values)
            seconds = time.seconds(chunk.values)
            usable &= np.isfinite(seconds)
            is_pose = np.isfinite(chunk.values[:, 0]) | (settings.pose.file is not None)
            tally.drop("poses", "invalid", int(np.sum(is_pose & ~usable)))
            times.append(seconds[usable])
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
    joined = np.concatenate(poses)
    if is_assumed and settings.pose.up_axis == "z" and _only_rolls(joined[:, 3:]):
        tally.warn(
            f"{path} has no header, and is read as TUM: t x y z qx qy qz qw. The body then only "
            "rolls, so qw may come first. If it does, set pose.columns to "
            "[t=1, x=2, y=3, z=4, qw=5, qx=6, qy=7, qz=8]."
        )
    return np.concatenate(times), joined, pose_columns.has_rotations


def _only_rolls(quaternions: Floats) -> bool:
    """As a level body seems to, if its w, x, y, z are read as x, y, z, w."""
    x, y, z, _ = np.sqrt(np.mean(quaternions**2, axis=0))
    return bool(x > 0.3 and max(y, z) < 0.1)
