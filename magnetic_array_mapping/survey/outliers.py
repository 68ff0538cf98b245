"""Finds stuck and clipped sensors, spikes and pose glitches among keyframes.

Each test compares the data with themselves, so none needs the field model, and none depends on
the unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from .keyframes import Keyframes

CONTEXT = 100  # keyframes before a new one that the tests want to see

_STUCK_KEYFRAMES, _STUCK_TRAVEL = 6, 0.25
_SPIKE_NEIGHBOURS = 10
_LONGEST_GLITCH, _LONGEST_GLITCH_AT_END = 50, 4


@dataclass(frozen=True)
class Screening:
    used: Bools
    """(N, m)"""
    glitches: int
    faults: dict[str, Bools]
    """(N, m) by reason."""


def screen(keyframes: Keyframes) -> Screening:
    is_glitch = _pose_glitches(keyframes)
    used = keyframes.present & ~is_glitch[:, None]
    faults = {reason: np.zeros_like(used) for reason in ("stuck", "spike", "clipped")}
    for sensor in range(used.shape[1]):
        rows = np.flatnonzero(used[:, sensor])
        is_stuck = _stuck(keyframes.raw[rows, sensor], keyframes.positions, rows)
        faults["stuck"][rows[is_stuck], sensor] = True
        rows = rows[~is_stuck]
        is_spike = _spikes(keyframes.magnitudes[rows, sensor])
        faults["spike"][rows[is_spike], sensor] = True
        rows = rows[~is_spike]
        faults["clipped"][rows[_clipped(keyframes.raw[rows, sensor])], sensor] = True
    if (faults["stuck"] == used).all():
        faults["stuck"][:] = False  # with nothing to compare with, this is a uniform field
    for is_faulty in faults.values():
        used &= ~is_faulty
    faults["clipped"] |= used & _pinned_axes(keyframes.raw, used)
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
        visited = positions[rows[span]]
        is_stuck[span] = np.linalg.norm(visited - visited[0], axis=1).max() > _STUCK_TRAVEL
    return is_stuck


def _spikes(values: Floats) -> Bools:
    """Readings that stand off their neighbours' median by far more than those differ."""
    is_spike = np.zeros(len(values), dtype=bool)
    if len(values) <= _SPIKE_NEIGHBOURS:
        return is_spike
    windows = np.lib.stride_tricks.sliding_window_view
    excess = np.abs(values - np.pad(np.sort(windows(values, 5))[:, 2], 2, mode="edge"))
    steps, bends = np.abs(np.diff(values)), np.abs(np.diff(values, 2))
    if not steps.any():
        return is_spike
    quantum = steps[steps > 0].min() if np.mean(steps == 0) > 0.1 else 0.0
    bar = np.maximum(3.0 * steps[1:], 4.5 * bends)
    suspects = np.flatnonzero(excess > max(np.median(bar), 4 * quantum))
    # Near steel the field itself is rough, so the bar is the local one where that is higher.
    width = min(2 * _SPIKE_NEIGHBOURS + 1, len(bar))
    starts = np.clip(suspects - 1 - width // 2, 0, len(bar) - width)
    is_spike[suspects] = excess[suspects] > np.median(windows(bar, width)[starts], axis=1)
    return is_spike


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


def _pinned_axes(raw: NDArray[np.float32], used: Bools) -> Bools:
    """(m,) sensors with an axis that never changes, while it does on most other sensors."""
    low = np.where(used[..., None], raw, np.inf).min(axis=0)
    high = np.where(used[..., None], raw, -np.inf).max(axis=0)
    is_pinned = (low == high) & (used.sum(axis=0) >= 30)[:, None]
    return np.asarray((is_pinned & ((high > low).mean(axis=0) > 0.5)).any(axis=1))


def _pose_glitches(keyframes: Keyframes) -> Bools:
    """Short excursions that jump far off the path and back."""
    positions = keyframes.positions
    is_glitch = np.zeros(len(positions), dtype=bool)
    if len(positions) < 10:
        return is_glitch
    steps, waits = np.linalg.norm(np.diff(positions, axis=0), axis=1), np.diff(keyframes.times)
    jump = max(0.5, 10 * float(np.median(steps[steps > 0]))) if steps.any() else 0.5
    is_jump = steps > jump
    if (waits > 0).any():
        # Poses interpolated towards a glitch fly there in small steps.
        speeds = steps / np.where(waits > 0, waits, np.inf)
        is_jump |= (speeds > max(20.0, 10 * float(np.median(speeds)))) & (steps > jump / 10)
    edges = np.r_[0, np.flatnonzero(is_jump) + 1, len(positions)]
    lengths = np.diff(edges)
    is_short = np.repeat(lengths <= min(_LONGEST_GLITCH, lengths.max() / 4), lengths)
    for start, stop in np.flatnonzero(np.diff(np.r_[False, is_short, False])).reshape(-1, 2):
        ends = positions[[i for i in (start - 1, stop) if 0 <= i < len(positions)]]
        away = np.linalg.norm(positions[start:stop, None] - ends, axis=2).min(axis=1)
        if len(ends) == 2:
            gap = float(np.linalg.norm(ends[1] - ends[0]))
            is_glitch[start:stop] = (away.max() > 2 * (gap + jump)) & (away > gap / 2)
        elif stop - start <= _LONGEST_GLITCH_AT_END:
            is_glitch[start:stop] = away > 10 * jump
    return is_glitch
