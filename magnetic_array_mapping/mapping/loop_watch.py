"""Loop closure while driving: when a full solve is worth its time, and what waits for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Bools
from ..maps.field_map import FieldMap
from ..recognition.detection import misses_loops
from ..survey.keyframes import Keyframes
from ..survey.origins import in_pieces, may_continue, may_share_frame
from . import odometry_step

_LEAST_KEYFRAMES = 40  # between two looks: a few metres, in which a revisit becomes clear
_LEAST_GROWTH = 0.02  # and this share of all keyframes, since a look reads them all


class LoopWatch:
    def __init__(self) -> None:
        self._looked_at = 0
        self._patience = 1  # grows while looks find only what a full solve then leaves as it is

    def wants_full_solve(self, field_map: FieldMap) -> bool:
        """Whether the latest keyframes close a loop that the map's path leaves open."""
        keyframes, settings = field_map.keyframes, field_map.settings
        wait = self._patience * max(_LEAST_KEYFRAMES, _LEAST_GROWTH * len(keyframes))
        if not odometry_step.seeks_loops(settings) or len(keyframes) < self._looked_at + wait:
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
        is_worthwhile = bool(is_waiting[-1] and may_continue(in_pieces(measured))[-1])
        is_worthwhile = is_worthwhile or misses_loops(
            as_mapped, int(rows[:since].sum()), bool(is_waiting[-1])
        )
        self._patience = 2 * self._patience if is_worthwhile else 1
        return is_worthwhile


def may_be_mapped(field_map: FieldMap, keyframes: Keyframes) -> Bools:
    """Of the keyframes after the map's. A recording with its own origin waits to be joined."""
    settings, known = field_map.settings, len(field_map.keyframes)
    is_allowed = np.ones(len(keyframes) - known, bool)
    has_origins = field_map.solution.plan.drift is not None or settings.loops.origins == "separate"
    if not (has_origins and odometry_step.seeks_loops(settings)):
        return is_allowed
    recent = in_pieces(keyframes[known - 1 :])
    recent = replace(recent, starts=recent.starts & (np.arange(len(recent)) > 0))
    by_recording = may_share_frame(recent, settings.loops.origins)
    by_recording[0] = not _is_waiting(field_map)[-1]
    return np.asarray(by_recording[recent.recordings()[1:]])


def _is_waiting(field_map: FieldMap) -> Bools:
    """The keyframes of recordings of which none is in the map."""
    recordings = in_pieces(field_map.keyframes).recordings()
    return np.asarray(np.bincount(recordings, field_map.used.any(axis=1))[recordings] == 0)
