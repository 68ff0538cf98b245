"""Finds stuck and clipped sensors, spikes and pose glitches among keyframes.

Each test compares the data with themselves, so none needs the field model, and none depends on
the unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Bools, Floats, Ints
from ..keyframes import Keyframes
from .glitches import find_glitches
from .spikes import find_spikes

CONTEXT = 100  # keyframes before a new one that the tests want to see

_STUCK_KEYFRAMES, _STUCK_TRAVEL = 6, 0.25
_FROZEN_KEYFRAMES = 20


@dataclass(frozen=True)
class Screening:
    used: Bools
    """(N, m)"""
    glitches: int
    faults: dict[str, Bools]
    """(N, m) by reason."""


def screen(keyframes: Keyframes) -> Screening:
    is_glitch = find_glitches(keyframes)
    used = keyframes.present & ~is_glitch[:, None]
    faults = {reason: np.zeros_like(used) for reason in ("stuck", "spike", "clipped")}
    for sensor in range(used.shape[1]):
        rows = np.flatnonzero(used[:, sensor])
        is_stuck = _stuck(keyframes.raw[rows, sensor], keyframes.positions, rows)
        faults["stuck"][rows[is_stuck], sensor] = True
    if (faults["stuck"] == used).all():
        faults["stuck"][:] = False  # with nothing to compare with, this is a uniform field
    used &= ~faults["stuck"]
    faults["spike"] = find_spikes(keyframes, used)
    used &= ~faults["spike"]  # before the search for clipping: a spike would hide a range's end
    for sensor in range(used.shape[1]):
        rows = np.flatnonzero(used[:, sensor])
        raw = keyframes.raw[rows, sensor]
        is_clipped = _clipped(raw) | _frozen_axis(raw, keyframes.positions, rows)
        faults["clipped"][rows[is_clipped], sensor] = True
    faults["clipped"] |= used & _pinned_axes(keyframes.raw, used & ~faults["clipped"])
    return Screening(used & ~faults["clipped"], int(is_glitch.sum()), faults)


def _stuck(raw: NDArray[np.float32], positions: Floats, rows: Ints) -> Bools:
    """Runs of the very same reading while the array travels."""
    is_stuck = np.zeros(len(raw), dtype=bool)
    steps = np.abs(np.diff(raw, axis=0)) @ np.ones(3)
    edges = np.r_[0, np.flatnonzero(steps) + 1, len(raw)]
    lengths = np.diff(edges)
    # A coarse or slow sensor repeats itself all the time, and is not stuck.
    shortest = _STUCK_KEYFRAMES * (1 + 100 * np.mean((lengths > 1) & (lengths < _STUCK_KEYFRAMES)))
    if len(lengths) > 10:
        shortest = max(shortest, 10 * np.median(lengths))
    for run in np.flatnonzero(lengths >= min(shortest, max(len(raw), _STUCK_KEYFRAMES))):
        span = slice(edges[run], edges[run + 1])
        is_stuck[span] = _has_travelled(positions[rows[span]])
    return is_stuck


def _clipped(raw: NDArray[np.float32]) -> Bools:
    """Readings piled up at the very end of an axis' range."""
    is_clipped = np.zeros(len(raw), dtype=bool)
    for axis in np.ascontiguousarray(raw.T) if len(raw) else ():
        for values in (axis, -axis):
            at_end = values == values.max()
            if at_end.sum() >= 5 and not at_end.all() and values.max() > 0:
                levels, counts = np.unique(values[~at_end], return_counts=True)
                if len(levels) >= 10 and at_end.sum() > 4 * counts[-10:].max():
                    is_clipped |= at_end
    return is_clipped


def _frozen_axis(raw: NDArray[np.float32], positions: Floats, rows: Ints) -> Bools:
    """Long runs in which one axis holds its value, though it hardly ever repeats elsewhere."""
    is_frozen = np.zeros(len(raw), dtype=bool)
    for axis in np.ascontiguousarray(raw.T):
        edges = np.r_[0, np.flatnonzero(np.diff(axis)) + 1, len(raw)]
        lengths = np.diff(edges)
        if len(lengths) > _FROZEN_KEYFRAMES and np.mean(lengths > 1) < 0.2:
            for run in np.flatnonzero(lengths >= _FROZEN_KEYFRAMES):
                span = slice(edges[run], edges[run + 1])
                is_frozen[span] |= _has_travelled(positions[rows[span]])
    return is_frozen


def _has_travelled(positions: Floats) -> bool:
    return bool(np.linalg.norm(positions - positions[0], axis=1).max() > _STUCK_TRAVEL)


def _pinned_axes(raw: NDArray[np.float32], used: Bools) -> Bools:
    """(m,) sensors with an axis that never changes, while it does on most other sensors."""
    low = np.where(used[..., None], raw, np.inf).min(axis=0)
    high = np.where(used[..., None], raw, -np.inf).max(axis=0)
    is_pinned = (low == high) & (used.sum(axis=0) >= 30)[:, None]
    return np.asarray((is_pinned & ((high > low).mean(axis=0) > 0.5)).any(axis=1))
