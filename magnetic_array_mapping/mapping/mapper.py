"""The mapper: frames in, field maps out. The node and the command line both use it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..common.tally import Tally
from ..maps.field_map import FieldMap, counts_of
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.collector import Collector
from . import making
from .loop_watch import LoopWatch
from .snapshot import Snapshot

if TYPE_CHECKING:
    from ..calibration.correction import Calibration

_LEAST_KEYFRAMES = 5  # for a live map
# A young map is solved whole each time it doubles, as its mean and hyperparameters still move.
_YOUNG_READINGS = 15_000
# Below both, only one model is learned, and a full solve takes no longer than an update.
_QUICK_KEYFRAMES, _QUICK_READINGS = 50, 700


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
        self.defers_full_solves = False
        """If set, `update` only extends a map that is large enough for a full solve to take long.
        The caller then solves it elsewhere once it `is_outgrown`, and hands it to `adopt`."""
        self._keyframes_at_full_solve = self._readings_at_full_solve = 0
        self._revision = self._collector.revision
        self._watch = LoopWatch()
        if resume is not None:
            self._collector.resume(resume.keyframes, resume.frame_id, resume.report["frames"])
            if resume.is_solved and resume.settings.solves_like(self.settings):
                self._map = resume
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

    @property
    def revision(self) -> int:
        """Grows when a jump of the pose gives earlier keyframes a new place."""
        return self._collector.revision

    @property
    def has_moved_keyframes(self) -> bool:
        """Since the last full solve, so that the latest map is wrong about them."""
        return self.revision != self._revision

    @property
    def is_outgrown(self) -> bool:
        """Whether the last full solve no longer speaks for the keyframes."""
        return self.has_moved_keyframes or 2 * self._readings_at_full_solve <= self.reading_count

    def add(self, frames: Frames) -> None:
        """Calibrate the frames and keep the keyframes among them. Nothing is solved."""
        self._collector.add(frames)

    def finish(self) -> FieldMap:
        """The map of all keyframes, however they were batched. More may be added afterwards."""
        if self._map is None or not self.is_settled:
            keyframes = self._collector.keyframes()
            field_map = making.solved(keyframes, self.settings, self._frame_id, self.tally)
            self.adopt(field_map, len(keyframes), self.revision)
        assert self._map is not None
        # Frames that were no keyframes change the counts, though not the map.
        return self._reported(self._map)

    def update(self) -> FieldMap | None:
        """The live map, solved again only near new keyframes. None until there are a few."""
        if not self.unsolved_count or self.keyframe_count < _LEAST_KEYFRAMES:
            return self._map
        keyframes = self._collector.keyframes()
        if self._map is None or self._solves_in_full(self._map):
            self.finish()
            return self._map
        self._map = self._reported(making.extended(self._map, keyframes, self.settings, self.tally))
        if not self.defers_full_solves and self._watch.wants_full_solve(self._map):
            self.finish()
        return self._map

    def adopt(self, field_map: FieldMap, solved_keyframes: int, revision: int) -> None:
        """Go on from a full solve of the first keyframes, as they were at that `revision`."""
        self._map, self._revision = self._reported(field_map), revision
        self._keyframes_at_full_solve = solved_keyframes
        self._readings_at_full_solve = int(field_map.keyframes.present[:solved_keyframes].sum())

    def snapshot(self) -> FieldMap:
        """All keyframes, unsolved: what to save when solving fails or would take too long."""
        counts = counts_of(self._collector.frame_count, self.tally)
        return Snapshot(self._collector.keyframes(), self.settings, self._frame_id, counts)

    @property
    def _frame_id(self) -> str:
        return self._collector.frame_id or "map"

    def _solves_in_full(self, latest: FieldMap) -> bool:
        is_quick = self.keyframe_count < _QUICK_KEYFRAMES and self.reading_count < _QUICK_READINGS
        if self.defers_full_solves and not is_quick and self.settings.solver != "exact":
            return False
        has_doubled = 2 * self._readings_at_full_solve <= min(self.reading_count, _YOUNG_READINGS)
        return has_doubled or self.has_moved_keyframes or latest.solution.solver == "exact"

    def _reported(self, field_map: FieldMap) -> FieldMap:
        return field_map.reported(self._collector.frame_count, self.tally)
