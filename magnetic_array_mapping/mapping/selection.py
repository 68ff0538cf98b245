"""Which of the keyframes' readings a solve uses."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools
from ..common.progress import announced
from ..common.tally import Tally
from ..errors import MappingError
from ..settings import Settings
from ..survey.keyframes import Keyframes
from ..survey.screening.outliers import CONTEXT, screen

_OFTEN = 0.05  # of a sensor's readings: more than a passing magnet explains


@announced("Looking for bad readings")
def readings_to_use(keyframes: Keyframes, settings: Settings, tally: Tally) -> Bools:
    """(N, m). Outliers stay among the keyframes, so each full solve judges them afresh."""
    if not settings.input.reject_outliers:
        return keyframes.present.copy()
    screening = screen(keyframes)
    tally.recount("frames", "pose_glitch", screening.glitches)
    for reason, is_faulty in screening.faults.items():
        tally.recount("readings", reason, int(is_faulty.sum()))
        often = np.flatnonzero(is_faulty.mean(axis=0) > _OFTEN)
        if len(often) and reason != "spike":
            names = ", ".join(map(str, often))
            tally.warn(f"Sensor {names} is often {reason}; those readings are left out.", reason)
        else:
            tally.withdraw(reason)
    if not screening.used.any():
        raise MappingError(
            "Every reading is stuck or clipped. Check the sensors, or set input.reject_outliers "
            "to false."
        )
    return screening.used


def latest_readings_to_use(
    keyframes: Keyframes, count: int, settings: Settings, tally: Tally
) -> Bools:
    """(count, m) for the last `count` keyframes, judged beside a few before them."""
    if not settings.input.reject_outliers:
        return keyframes.present[-count:].copy()
    screening = screen(keyframes[-count - CONTEXT :])
    used, is_faulty = screening.used[-count:], np.zeros(count, dtype=bool)
    for reason, faults in screening.faults.items():
        tally.drop("readings", reason, faults[-count:].sum())
        is_faulty |= faults[-count:].any(axis=1)
    tally.drop("frames", "pose_glitch", (~used.any(axis=1) & ~is_faulty).sum())
    return used
