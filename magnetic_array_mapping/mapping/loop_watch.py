"""Loop closure while driving: when a full solve is worth its time, and what waits for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Bools
from ..maps.field_map import FieldMap
from ..refinement.loops.detection import misses_loops
from ..refinement.loops.origins import may_share_frame, with_continuations
from ..survey.keyframes import Keyframes
from . import loop_step

_LEAST_KEYFRAMES = 40  # between two looks: a few metres, in which a revisit becomes clear
_LEAST_GROWTH = 0.02  # and this share of all keyframes, since a look reads them all
_WORTHWHILE = 0.15  # metres that the latest pose must move


class LoopWatch:
    def __init__(self) -> None:
        self._looked_at = 0
        self._patience = 1  # grows while looks find only what loop closure then rejects

    def wants_full_solve(self, field_map: FieldMap) -> bool:
        """Whether the latest keyframes close a loop that the map's path leaves open."""
        keyframes, settings = field_map.keyframes, field_map.settings
        wait = self._patience * max(_LEAST_KEYFRAMES, _LEAST_GROWTH * len(keyframes))
        if not loop_step.is_wanted(settings) or len(keyframes) < self._looked_at + wait:
            return False
        since, self._looked_at = max(0, self._looked_at - 3 * _LEAST_KEYFRAMES), len(keyframes)

        is_mapped, is_waiting = np.asarray(field_map.used.any(axis=1)), _is_waiting(field_map)
        rows = is_mapped | is_waiting
        measured = keyframes.in_use(
            np.where(is_waiting[:, None], keyframes.present, field_map.used)
        )
        positions, quaternions = measured.positions.copy(), measured.quaternions.copy()
        path = field_map.path
        positions[is_mapped[rows]], quaternions[is_mapped[rows]] = path.positions, path.quaternions
        as_mapped = replace(measured, positions=positions, quaternions=quaternions)
        if not misses_loops(as_mapped, int(rows[:since].sum()), bool(is_waiting[-1])):
            return False

        closure = loop_step.closure_of(measured, settings)
        is_worthwhile = closure is not None and closure.joined[-1]
        if closure is not None and is_worthwhile and not is_waiting[-1]:
            moves = np.linalg.norm(closure.positions - positions, axis=1)[is_mapped[rows]]
            is_worthwhile = closure.kept_measured is None and moves.max() > _WORTHWHILE
        self._patience = 1 if is_worthwhile else 2 * self._patience
        return bool(is_worthwhile)


def may_be_mapped(field_map: FieldMap, keyframes: Keyframes) -> Bools:
    """Of the keyframes after the map's. A recording with its own origin waits to be joined."""
    settings, known = field_map.settings, len(field_map.keyframes)
    is_allowed = np.ones(len(keyframes) - known, bool)
    has_origins = field_map.solution.plan.drift is not None or settings.loops.origins == "separate"
    if not (has_origins and loop_step.is_wanted(settings)):
        return is_allowed
    recent = with_continuations(keyframes[known - 1 :])
    recent = replace(recent, starts=recent.starts & (np.arange(len(recent)) > 0))
    by_recording = may_share_frame(recent, settings.loops.origins)
    by_recording[0] = not _is_waiting(field_map)[-1]
    return np.asarray(by_recording[recent.recordings()[1:]])


def _is_waiting(field_map: FieldMap) -> Bools:
    """The keyframes of recordings of which none is in the map."""
    recordings = with_continuations(field_map.keyframes).recordings()
    return np.asarray(np.bincount(recordings, field_map.used.any(axis=1))[recordings] == 0)
