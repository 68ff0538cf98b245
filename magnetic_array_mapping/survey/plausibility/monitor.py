"""Keeps a bounded sample of a stream of frames, and reports what the checks find in it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ...common.frame_table import GrowingTable
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.frames import Frames
from ...settings import Settings
from ..readings import vectors
from .checks import scale, strength, travel, up_axis
from .orientation import turning
from .sample import Sample

CHECKS = (strength, scale, travel, up_axis, turning)
_SPACING = 0.2  # seconds between sampled frames, in which the body outruns its pose's noise
_STRIDE = 10  # frames between them at the most, in case the times are in too fine a unit
_MOST_ROWS = 20_000
_LEAST_ROWS = 20


class SurveyMonitor:
    """`name` says which input is meant. A `live` survey is never refused, and has yet to grow."""

    def __init__(self, settings: Settings, tally: Tally, name: str, live: bool = False) -> None:
        self._settings, self._tally, self._name, self._live = settings, tally, name, live
        self._table: GrowingTable[Sample] | None = None
        self._frames = self._rows = self._rows_checked = 0
        self._last_slot = np.nan

    def add(self, frames: Frames) -> None:
        if self._rows >= _MOST_ROWS or not len(frames):
            return
        sample = self._sampled(frames)
        if self._table is None:
            self._table = GrowingTable(sample)
        else:
            self._table.append(sample)
        self._rows += len(sample)
        if self._rows >= _MOST_ROWS or (self._live and self._rows >= 1.5 * self._rows_checked):
            self.check()

    def check(self) -> None:
        """Warn, or raise MappingError where no sensible map could come of the survey."""
        if self._table is None or self._rows < _LEAST_ROWS:
            return
        self._rows_checked = self._rows
        is_partial = self._live or self._rows >= _MOST_ROWS
        for check in CHECKS:
            finding = check(self._table.view(), self._settings)
            key = f"{check.__name__} {self._name}"
            if finding is None or (is_partial and finding.may_pass):
                self._tally.withdraw(key)
            elif finding.is_fatal and not self._live:
                raise MappingError(f"{self._name}: {finding.text}")
            else:
                self._tally.warn(f"{self._name}: {finding.text}", key)

    def _sampled(self, frames: Frames) -> Sample:
        count = len(frames)
        times = np.full(count, np.nan) if frames.times is None else frames.times
        slots = np.floor(times / _SPACING)
        is_new = slots != np.r_[self._last_slot, slots[:-1]]  # true throughout, without times
        is_new |= (self._frames + np.arange(count)) % _STRIDE == 0
        self._last_slot, self._frames = slots[-1], self._frames + count

        axes = frames.readings.reshape(count, len(frames.offsets), -1)
        sensor = int(np.isfinite(axes).all(axis=2).sum(axis=0).argmax())
        turned = vectors(frames)
        with np.errstate(over="ignore", invalid="ignore"):
            magnitudes = np.linalg.norm(axes[:, sensor], axis=1)
        is_usable = np.isfinite(magnitudes) & np.isfinite(frames.positions).all(axis=1)
        unknown = np.full((count, 4), np.nan)
        sample = Sample(
            times=times,
            positions=frames.positions,
            quaternions=unknown if frames.quaternions is None else frames.quaternions,
            magnitudes=magnitudes,
            vectors=unknown[:, :3] if turned is None else turned[:, sensor],
            reaches=np.full(count, np.linalg.norm(frames.offsets, axis=1).max()),
            units=np.full(count, frames.microtesla_per_unit),
        )
        return sample[np.flatnonzero(is_new & is_usable)[: _MOST_ROWS - self._rows]]


def checked(
    batches: Iterable[Frames], settings: Settings, tally: Tally, name: str
) -> Iterator[Frames]:
    """The same batches. At their end, a survey that cannot be real is warned of or refused."""
    monitor = SurveyMonitor(settings, tally, name)
    for frames in batches:
        monitor.add(frames)
        yield frames
    monitor.check()
