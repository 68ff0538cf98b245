"""Full solves beside the live map, which goes on following the robot meanwhile.

A helper process solves the keyframes as they were, and then adds those that have come since. A
thread waits for it, so that the worker only has to swap the maps.
"""

from __future__ import annotations

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from ...io.store.map_state import unpack
from ...mapping import odometry_step
from ...mapping.loop_watch import LoopWatch
from ...mapping.mapper import Mapper
from ...maps.field_map import FieldMap
from ...maps.grid import GridSampler
from ...settings import GridSettings
from ...survey.keyframes import Keyframes
from .deferred_tally import DeferredTally
from .helper_process import HelperProcess
from .schedule import longer_delay
from .solve_job import SolveJob, caught_up

logger = logging.getLogger("magnetic_array_mapping.node")
_LOOK_KEYFRAMES, _LOOK_GROWTH = 40, 0.02  # between two looks for loops, each of which sends all


@dataclass(frozen=True)
class _Result:
    field_map: FieldMap
    solved_keyframes: int
    sampler: GridSampler
    tally: DeferredTally


class Background:
    """For one mapper. Use it from the worker's thread."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper, self._watch, self._looked_at = mapper, LoopWatch(), mapper.keyframe_count
        self._thread = ThreadPoolExecutor(1, "full_solve")
        self._process: HelperProcess | None = None
        self._running: Future[_Result | None] | None = None
        self._live: FieldMap | None = None
        self._revision, self._grid = 0, GridSettings()
        self._is_asked = False
        self._start_time = self._retry_delay = self._retry_time = 0.0

    @property
    def is_done(self) -> bool:
        return self._running is not None and self._running.done()

    def is_at_rest(self, within: float) -> bool:
        """Whether its thread has no work, or ends it within so many seconds."""
        return bool(wait([self._thread.submit(lambda: None)], within).done)

    def ask(self) -> None:
        """For a full solve, though the map has not outgrown the last one."""
        self._is_asked = True

    def follow(self, live: FieldMap, grid: GridSettings) -> None:
        """Take note of the latest live map, and start on it if there is a reason."""
        self._live, mapper = live, self._mapper
        if mapper.is_settled:
            self._is_asked, self._looked_at = False, mapper.keyframe_count
        if self._running or mapper.unsolved_count or time.monotonic() < self._retry_time:
            return
        is_due, count = self._is_asked or mapper.is_outgrown, len(live.keyframes)
        may_close_loop = count - self._looked_at >= max(_LOOK_KEYFRAMES, _LOOK_GROWTH * count)
        if not (is_due or (may_close_loop and odometry_step.seeks_loops(mapper.settings))):
            return
        self._is_asked, self._looked_at = False, count
        self._revision, self._grid, self._start_time = mapper.revision, grid, time.monotonic()
        if self._process is None or not self._process.is_alive:
            self._process = HelperProcess()
        job = SolveJob.of(live, grid, None if is_due else self._watch)
        self._running = self._thread.submit(self._run, self._process, job)

    def hand_over(self, grid: GridSettings) -> GridSampler | None:
        """Once it `is_done`: give the mapper the new map, if any, or raise what went wrong."""
        running, self._running = self._running, None
        assert running is not None
        if self._mapper.is_settled:  # the worker has solved it all itself meanwhile
            return None
        if running.exception() is not None:
            self._retry_delay = longer_delay(self._retry_delay)
            self._is_asked, self._retry_time = True, time.monotonic() + self._retry_delay
        if (result := running.result()) is None:
            return None
        self._retry_delay, seconds = 0.0, time.monotonic() - self._start_time
        logger.info(
            f"Solved {result.solved_keyframes:,} keyframes in full, in {seconds:.0f} s, with the "
            f"{result.field_map.model} model."
        )
        for note in result.tally.notes:
            note(self._mapper.tally)
        self._mapper.adopt(result.field_map, result.solved_keyframes, self._revision)
        return result.sampler if grid == self._grid else GridSampler(grid)

    def cancel(self) -> None:
        self._running = None
        if self._process is not None:
            self._process.stop()

    def _run(self, process: HelperProcess, job: SolveJob) -> _Result | None:
        solved, watch = process.run(job, self._latest)
        self._watch = watch or self._watch
        if solved is None:
            return None
        field_map, tally = unpack(*solved.state), DeferredTally()
        tally.notes += solved.notes
        sampler = GridSampler(job.grid, (field_map, solved.grid))
        # An unpacked map must first solve its surroundings, and the worker should not wait for it.
        field_map = caught_up(field_map, self._latest, sampler, tally, near_enough=0)
        return _Result(field_map, len(job.live.keyframes), sampler, tally)

    def _latest(self) -> Keyframes:
        assert self._live is not None
        return self._live.keyframes
