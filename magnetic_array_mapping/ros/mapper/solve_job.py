"""A full solve, in a form that can go to another process and back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

from ...common.tally import Tally
from ...gp.posterior import Posterior
from ...io.store.map_state import State, pack
from ...mapping import making
from ...mapping.loop_watch import LoopWatch
from ...maps.field_map import FieldMap
from ...maps.grid import Grid, GridSampler
from ...settings import GridSettings
from ...survey.keyframes import Keyframes
from .deferred_tally import DeferredTally

Latest = Callable[[], Keyframes]

_STEP = 150  # keyframes added at once: metres of path, within which drift stays small
_NEAR_ENOUGH = 20  # keyframes, which the worker adds in about the time of one update
_GAINING = 0.9


@dataclass(frozen=True)
class Solved:
    state: State
    grid: Grid
    notes: list[Callable[[Tally], None]]


@dataclass(frozen=True)
class SolveJob:
    live: FieldMap
    """Its keyframes are solved."""
    grid: GridSettings
    watch: LoopWatch | None
    """If given, they are solved only if they close a loop that the live map leaves open."""

    @classmethod
    def of(cls, live: FieldMap, grid: GridSettings, watch: LoopWatch | None) -> SolveJob:
        """Without the field itself, which is large and is not asked."""
        solution = replace(live.solution, posterior=cast(Posterior, None))
        light = FieldMap(live.keyframes, live.used, solution, live.settings, live.frame_id)
        return cls(light, grid, watch)

    def __call__(self, latest: Latest) -> tuple[Solved | None, LoopWatch | None]:
        live, tally, sampler = self.live, DeferredTally(), GridSampler(self.grid)
        if self.watch is not None and not self.watch.wants_full_solve(live):
            return None, self.watch
        field_map = making.solved(live.keyframes, live.settings, live.frame_id, tally)
        if len(latest()) == len(live.keyframes):
            sampler.sample(field_map)  # it may well stay the settled map
        field_map = caught_up(field_map, latest, sampler, tally, _NEAR_ENOUGH)
        grid = sampler.sample(field_map, is_passing=True)
        return Solved(pack(field_map), grid, tally.notes), self.watch


def caught_up(
    field_map: FieldMap, latest: Latest, sampler: GridSampler, tally: Tally, near_enough: int
) -> FieldMap:
    """With the keyframes that come meanwhile, for as long as that gains on the robot."""
    if len(keyframes := latest()) - len(field_map.keyframes) <= near_enough:
        return field_map
    # This pass starts cold, so more may come during it than it has added.
    field_map, before = _extended(field_map, keyframes, sampler, tally), math.inf
    while True:
        behind = len(keyframes := latest()) - len(field_map.keyframes)
        if not _NEAR_ENOUGH < behind < _GAINING * before:
            return field_map
        field_map, before = _extended(field_map, keyframes, sampler, tally), behind


def _extended(
    field_map: FieldMap, keyframes: Keyframes, sampler: GridSampler, tally: Tally
) -> FieldMap:
    for known in range(len(field_map.keyframes), len(keyframes), _STEP):
        part = keyframes[: known + _STEP]
        field_map = making.extended(field_map, part, field_map.settings, tally)
    sampler.sample(field_map, is_passing=True)
    return field_map
