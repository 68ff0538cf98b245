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
from . import making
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
        field_map = making.solved(self.keyframes, self.settings, self.frame_id, tally, self.used)
        field_map.counts = _merged(self.counts, tally)
        return field_map


def _merged(counts: dict[str, Any], tally: Tally) -> dict[str, Any]:
    dropped = dict(counts["dropped"])
    for unit, reasons in tally.dropped().items():
        dropped[unit] = dropped.get(unit, {}) | reasons
    warnings = list(dict.fromkeys([*counts["warnings"], *tally.warnings()]))
    return counts | {"dropped": dropped, "warnings": warnings}
