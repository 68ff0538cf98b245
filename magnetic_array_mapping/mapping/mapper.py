"""The mapper: frames in, field maps out. The node and the command line both use it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..arrays import Bools
from ..common.frame_table import FrameTable, GrowingTable
from ..common.tally import Tally
from ..maps.field_map import FieldMap, counts_of
from ..maps.solution import Solution
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.collector import Collector
from ..survey.keyframes import Keyframes
from ..survey.screening import outliers
from . import full_solve, live_update, loop_step
from .loop_watch import LoopWatch, may_be_mapped
from .selection import latest_readings_to_use, readings_to_use
from .snapshot import Snapshot

if TYPE_CHECKING:
    from ..calibration.correction import Calibration

_LEAST_KEYFRAMES = 5  # for a live map
# A young map is solved whole each time it doubles, as its mean and hyperparameters still move.
_YOUNG_READINGS = 15_000


@dataclass(frozen=True)
class _Used(FrameTable):
    readings: Bools


class Mapper:
    """Use it from one thread at a time. A solve that fails leaves the keyframes as they were."""

    def __init__(
        self,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        tally: Tally | None = None,
        resume: FieldMap | None = None,
    ) -> None:
        self.settings, self.tally = settings or Settings(), tally or Tally()
        self._collector = Collector(self.settings, calibration, self.tally)
        self._map: FieldMap | None = None
        self._used: GrowingTable[_Used] | None = None
        self._keyframes_at_full_solve = self._readings_at_full_solve = 0
        self._revision = self._collector.revision
        self._watch = LoopWatch()
        if resume is not None:
            self._collector.resume(resume.keyframes, resume.frame_id, resume.report["frames"])
            if resume.is_solved and resume.settings.solves_like(self.settings):
                self._map, self._used = resume, GrowingTable(_Used(resume.used))
                self._readings_at_full_solve = self.reading_count

    @property
    def keyframe_count(self) -> int:
        return self._collector.keyframe_count

    @property
    def reading_count(self) -> int:
        return self._collector.reading_count

    @property
    def unsolved_count(self) -> int:
        """Keyframes that are not yet in a map."""
        return self.keyframe_count - (0 if self._map is None else len(self._map.keyframes))

    @property
    def is_settled(self) -> bool:
        """Whether the latest map is the full solve of all keyframes."""
        return 0 < self.keyframe_count == self._keyframes_at_full_solve

    def add(self, frames: Frames) -> None:
        """Calibrate the frames and keep the keyframes among them. Nothing is solved."""
        self._collector.add(frames)

    def finish(self) -> FieldMap:
        """The map of all keyframes, however they were batched. More may be added afterwards."""
        if self._map is None or not self.is_settled:
            keyframes = self._collector.keyframes()
            used = readings_to_use(keyframes, self.settings, self.tally)
            solution = full_solve.solve(keyframes.in_use(used), self.settings, self.tally)
            used = loop_step.without_unjoined(used, solution.loops)
            self._map = self._field_map(keyframes, used, solution)
            self._used = GrowingTable(_Used(used))
            self._keyframes_at_full_solve = self.keyframe_count
            self._revision = self._collector.revision
            self._readings_at_full_solve = self.reading_count
        # Frames that were no keyframes change the counts, though not the map.
        return self._map.reported(self._collector.frame_count, self.tally)

    def update(self) -> FieldMap | None:
        """The live map, solved again only near new keyframes. None until there are a few."""
        if not self.unsolved_count or self.keyframe_count < _LEAST_KEYFRAMES:
            return self._map
        keyframes, count = self._collector.keyframes(), self.unsolved_count
        has_doubled = 2 * self._readings_at_full_solve <= min(self.reading_count, _YOUNG_READINGS)
        if (
            self._map is None
            or self._used is None
            or has_doubled
            or self._collector.revision != self._revision  # earlier keyframes have been moved
            or self._map.solution.solver == "exact"
        ):
            self.finish()
            return self._map

        used = latest_readings_to_use(keyframes, count, self.settings, self.tally)
        used = used & may_be_mapped(self._map, keyframes)[:, None]
        solution = self._map.solution
        if used.any():
            tail = slice(-outliers.CONTEXT, None)
            last = self._map.keyframes[tail].in_use(self._map.used[tail])
            new = keyframes[-count:].in_use(used)
            solution = live_update.extend(solution, last, new, self.settings)
        self._used.append(_Used(used))
        self._map = self._field_map(keyframes, self._used.view().readings, solution)
        if self._watch.wants_full_solve(self._map):
            self.finish()
        return self._map

    def snapshot(self) -> FieldMap:
        """All keyframes, unsolved: what to save when solving fails or would take too long."""
        counts = counts_of(self._collector.frame_count, self.tally)
        return Snapshot(self._collector.keyframes(), self.settings, self._frame_id, counts)

    @property
    def _frame_id(self) -> str:
        return self._collector.frame_id or "map"

    def _field_map(self, keyframes: Keyframes, used: Bools, solution: Solution) -> FieldMap:
        counts = counts_of(self._collector.frame_count, self.tally)
        return FieldMap(keyframes, used, solution, self.settings, self._frame_id, counts)
