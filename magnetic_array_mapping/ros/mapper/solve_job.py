"""A full solve, in a form that can go to another process and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, SupportsInt, cast

from ...common.tally import Tally, Unit
from ...gp.posterior import Posterior
from ...io.store.map_state import State, pack
from ...mapping import making
from ...mapping.loop_watch import LoopWatch
from ...maps.field_map import FieldMap
from ...maps.grid import Grid, GridSampler
from ...settings import GridSettings


class DeferredTally(Tally):
    """Notes what it is told, for a tally that is to hear it only if the result is used."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[Callable[[Tally], None]] = []

    def drop(self, unit: Unit, reason: str, count: SupportsInt = 1) -> None:
        self._note(Tally.drop, unit=unit, reason=reason, count=count)

    def recount(self, unit: Unit, reason: str, count: int) -> None:
        self._note(Tally.recount, unit=unit, reason=reason, count=count)

    def warn(self, message: str, key: str | None = None) -> None:
        self._note(Tally.warn, message=message, key=key)

    def withdraw(self, key: str) -> None:
        self._note(Tally.withdraw, key=key)

    def _note(self, method: Callable[..., None], **arguments: Any) -> None:
        self.notes.append(partial(method, **arguments))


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

    def __call__(self) -> tuple[Solved | None, LoopWatch | None]:
        live, tally = self.live, DeferredTally()
        if self.watch is not None and not self.watch.wants_full_solve(live):
            return None, self.watch
        field_map = making.solved(live.keyframes, live.settings, live.frame_id, tally)
        grid = GridSampler(self.grid).sample(field_map)
        return Solved(pack(field_map), grid, tally.notes), self.watch
