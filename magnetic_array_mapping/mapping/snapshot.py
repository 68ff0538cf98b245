"""Keyframes that are saved unsolved, and still answer as a map."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

from ..common.tally import Tally
from ..errors import MappingError
from ..maps.field_map import FieldMap
from ..maps.solution import Solution
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import full_solve, loop_step
from .selection import readings_to_use


class Snapshot(FieldMap):
    """Its path, readings and report never change. Predictions come from `solved()`."""

    def __init__(
        self, keyframes: Keyframes, settings: Settings, frame_id: str, counts: dict[str, Any]
    ) -> None:
        tally, used = Tally(), keyframes.present
        with suppress(MappingError):  # keyframes that cannot be solved must still be saved
            used = readings_to_use(keyframes, settings, tally)
        super().__init__(keyframes, used, None, settings, frame_id, _merged(counts, tally))

    @property
    def solution(self) -> Solution:
        return self.solved().solution

    def solved(self) -> FieldMap:
        return self._solved

    @cached_property
    def _solved(self) -> FieldMap:
        tally = Tally()
        solution = full_solve.solve(self.keyframes.in_use(self.used), self.settings, tally)
        counts = _merged(self.counts, tally)
        used = loop_step.without_unjoined(self.used, solution.loops)
        return FieldMap(self.keyframes, used, solution, self.settings, self.frame_id, counts)


def _merged(counts: dict[str, Any], tally: Tally) -> dict[str, Any]:
    dropped = dict(counts["dropped"])
    for unit, reasons in tally.dropped().items():
        dropped[unit] = dropped.get(unit, {}) | reasons
    warnings = list(dict.fromkeys([*counts["warnings"], *tally.warnings()]))
    return counts | {"dropped": dropped, "warnings": warnings}
