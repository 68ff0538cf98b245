"""The solver's loop: it adds frames, keeps the published map fresh, and saves."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from ...common.tally import Tally
from ...io.store.calibration_file import load_calibration
from ...mapping.mapper import Mapper
from ...maps.field_map import FieldMap
from ...maps.grid import Grid, GridSampler
from ...poses.frames import Frames
from ...settings import Settings
from ..shared.faults import Faults
from ..shared.signals import Interrupted, StopSignals
from .background import Background
from .backlog import Backlog
from .continuing import calibration_advice
from .repeats import RepeatFilter
from .schedule import Schedule
from .storage import Storage

logger = logging.getLogger("magnetic_array_mapping.node")
_TICK, _LONGEST_WAIT = 0.05, 1.0  # seconds
_SOLVING, _SOLVING_IN_FULL = "Solving", "Solving in the background"


class Display(Protocol):
    def show(self, field_map: FieldMap, grid: Grid) -> None: ...

    def clear(self) -> None: ...

    def catch_up(self) -> None:
        """Publish what `show` put off."""


@dataclass(frozen=True)
class Progress:
    """What other threads may know of the worker."""

    loaded: int = 0
    """Keyframes of the map that is continued."""
    keyframes: int = 0
    readings: int = 0
    unsolved: int = 0
    needs_keyframes: bool = False
    is_settled: bool = False
    shown: FieldMap | None = None
    saved_to: Path | None = None


class Worker:
    """Runs in the main thread, where a signal can break into a solve.

    Other threads use only `backlog`, `progress`, `faults` and `storage.check`.
    """

    def __init__(
        self, settings: Settings, tally: Tally, display: Display, signals: StopSignals
    ) -> None:
        self._settings, self._display, self._signals = settings, display, signals
        self.backlog, self.faults, self.storage = Backlog(), Faults(), Storage(settings.storage)
        file = settings.calibration_file
        self._calibration = load_calibration(Path(file).expanduser()) if file else None
        self._shown: FieldMap | None = None
        self._begin(tally, self.storage.load())

    def run(self, may_go_on: Callable[[], bool]) -> None:
        try:
            while not self._signals.count and may_go_on():
                self.backlog.wait(_TICK)
                self.step()
        except Interrupted:
            pass

    def step(self) -> None:
        for item in self.backlog.take():
            if isinstance(item, Frames):
                self._add(item)
            else:
                item()
        mapper, schedule = self._mapper, self._schedule
        if schedule.is_update_due(self._settings.grid.period):
            if self._take_full_solve() or schedule.is_solve_due():
                # After a fault the live map stands still anyway, and may itself be the cause.
                self._solve(mapper.finish if self.faults.has(_SOLVING) else mapper.update)
            self._show()
            if not self.faults.has(_SOLVING):
                self.backlog.mark_done()
        if self._map is not None and mapper.keyframe_count:
            if schedule.is_settling_due(mapper.reading_count):
                schedule.note_settled()
                self._background.ask()
            with self.faults.watch("Starting a full solve"):
                self._background.follow(self._map, self._settings.grid)
        if schedule.is_autosave_due(self._settings.storage.autosave_period):
            self._store_live()
        with self.faults.watch("Publishing the map's details"):
            self._display.catch_up()
        self._report()

    def save(self) -> tuple[bool, str]:
        """Solve in full and save: whether that worked, and what happened."""
        if not self._mapper.keyframe_count:
            return False, "There are no keyframes to save yet."
        is_solved = self._settle()
        self._show()
        if not (self._store_settled() if is_solved else self._store_live()):
            return False, self.faults.latest()
        if not is_solved:
            return False, f"{self.faults.latest()} All keyframes are in {self.progress.saved_to}."
        return True, f"Saved to {self.progress.saved_to}"

    def reset(self, tally: Tally) -> None:
        self._background.cancel()
        self.storage.begin_new_map()
        self.faults.clear()
        self._begin(tally, None)
        self._display.clear()

    def configure(self, settings: Settings) -> None:
        if settings.grid != self._settings.grid:
            self._sampler, self._shown = GridSampler(settings.grid), None
        if settings.storage.directory != self._settings.storage.directory:
            self._schedule.forget_saves()
        self._settings = settings
        self.storage.configure(settings.storage)
        self._show()

    def close(self, hurrying: Callable[[], AbstractContextManager[None]] = nullcontext) -> bool:
        """Save at once, then solve and save again, `hurrying`. False if keyframes are lost."""
        self._background.cancel()
        for item in self.backlog.take():
            if isinstance(item, Frames):
                self._add(item)
        if self._schedule.is_finally_saved():
            return True
        if not self._store_live():
            self.storage.fall_back()
            if not self._store_live():
                return False
        logger.info("All keyframes are in %s. Solving; Ctrl-C skips that.", self.progress.saved_to)
        try:
            # A fork would inherit any lock that the background's thread holds.
            with hurrying() if self._background.is_at_rest(_LONGEST_WAIT) else nullcontext():
                if self._settle(tolerated_signals=1) and self._store_settled():
                    logger.info("Saved the finished map to %s", self.progress.saved_to)
        except Interrupted:
            logger.info("Stopped before the full solve.")
        return True

    def _begin(self, tally: Tally, loaded: FieldMap | None) -> None:
        resume = None if self._settings.storage.serve_only else loaded
        if resume is not None and (advice := calibration_advice(resume, self._calibration)):
            tally.warn(advice)
        self._mapper = Mapper(self._settings, self._calibration, tally, resume)
        self._mapper.defers_full_solves = True
        self._background = Background(self._mapper)
        self._repeats = RepeatFilter(tally, resume.keyframes if resume else None)
        self._sampler = GridSampler(self._settings.grid)
        self._schedule = Schedule(self._mapper.keyframe_count)
        self._map = loaded if resume is None else None
        self._shown = None
        self.progress = Progress(loaded=self._mapper.keyframe_count)

    def _add(self, batch: Frames) -> None:
        for frames in self._repeats.new_frames(batch):
            with self.faults.watch("Adding frames") as attempt:
                self._mapper.add(frames)
            if attempt.has_failed:
                self._mapper.tally.drop("frames", "refused", len(frames))
        self._schedule.note_frames(self._mapper.keyframe_count)

    def _solve(self, solve: Callable[[], FieldMap | None], tolerated_signals: int = 0) -> bool:
        self._report()
        with self.faults.watch(_SOLVING) as attempt, self._signals.interruptible(tolerated_signals):
            self._map = solve()
        self._schedule.note_solve(attempt.has_failed)
        return not attempt.has_failed

    def _take_full_solve(self) -> bool:
        """Whether the mapper has a new map from the background."""
        sampler = None
        if self._background.is_done:
            with self.faults.watch(_SOLVING_IN_FULL):
                sampler = self._background.hand_over(self._settings.grid)
        self._sampler = sampler or self._sampler
        return sampler is not None

    def _settle(self, tolerated_signals: int = 0) -> bool:
        """A full solve here and now, of the very keyframes that are to be saved."""
        self._background.cancel()
        start, was_settled = time.monotonic(), self._mapper.is_settled
        if is_solved := self._solve(self._mapper.finish, tolerated_signals):
            self.faults.withdraw(_SOLVING_IN_FULL)
        self._schedule.note_settled()
        if not was_settled:
            self._schedule.note_cost(self._mapper.reading_count, time.monotonic() - start)
        return is_solved

    def _show(self) -> None:
        field_map = self._map
        if field_map is None or field_map is self._shown:
            return
        self._shown = field_map  # also if it fails: the same map would fail again
        with self.faults.watch("Publishing the map"):
            with self._signals.interruptible():
                solved = field_map.solved()
                grid = self._sampler.sample(solved)
            self._display.show(solved, grid)
            if self.progress.shown is None:
                logger.info("Publishing the map in frame %s.", field_map.frame_id)
            self._report(shown=field_map)

    def _store_live(self) -> bool:
        """The live map if it holds every keyframe, else the keyframes unsolved."""
        is_whole = self._map is not None and len(self._map.keyframes) == self._mapper.keyframe_count
        if self._map is not None and is_whole and not self._mapper.has_moved_keyframes:
            return self._store(self._map, is_final=False)
        return self._store(self._mapper.snapshot(), is_final=False)

    def _store_settled(self) -> bool:
        return self._store(self._mapper.finish(), is_final=True)

    def _store(self, field_map: FieldMap, is_final: bool) -> bool:
        with self.faults.watch("Saving") as attempt:
            folder = self.storage.save(field_map, self._settings.grid, picture=is_final)
            if folder != self.progress.saved_to:
                logger.info("The map's folder is %s", folder)
            self.progress = replace(self.progress, saved_to=folder)
            self._schedule.note_save(is_final)
        return not attempt.has_failed

    def _report(self, shown: FieldMap | None = None) -> None:
        mapper = self._mapper
        shown = shown or self.progress.shown
        self.progress = replace(
            self.progress,
            keyframes=mapper.keyframe_count,
            readings=mapper.reading_count,
            unsolved=mapper.unsolved_count,
            needs_keyframes=self._map is None and not self._schedule.is_solve_due(),
            is_settled=mapper.is_settled and self._shown is self._map,
            shown=shown,
        )
