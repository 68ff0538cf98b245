"""Finds readings that hold their value when they should not: stuck sensors and clipped axes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Bools, Floats, Ints
from ...common.frame_table import FrameTable
from ...poses.angles import angles_between

_STUCK_KEYFRAMES, _STUCK_TRAVEL = 6, 0.25
_FROZEN_KEYFRAMES = 20
_FINEST_STEP = 3e-5  # of the field: 1.5 nT, below the resolution of any sensor on a robot
_CORNER_KEYFRAMES, _CORNER_ANGLE = 5, 0.3  # radians of turning within so many keyframes
_STRAIGHT = 0.1  # a lane strays from its chord by less than this share of its length


@dataclass(frozen=True)
class Series(FrameTable):
    """One sensor's raw readings in order, with the array's poses."""

    raw: NDArray[np.float32]
    positions: Floats
    quaternions: Floats


def stuck(series: Series) -> Bools:
    """Runs of the very same reading while the array travels."""
    is_stuck = np.zeros(len(series), dtype=bool)
    steps = np.abs(np.diff(series.raw, axis=0)) @ np.ones(3)
    lengths = np.diff(_edges(steps))
    # A coarse or slow sensor repeats itself all the time, and is not stuck.
    repeating = float(np.mean((lengths > 1) & (lengths < _STUCK_KEYFRAMES)))
    shortest = _STUCK_KEYFRAMES * (1 + 100 * repeating)
    if len(lengths) > 10:
        shortest = max(shortest, 10 * float(np.median(lengths)))
    for run in _runs(steps, min(shortest, max(len(series), _STUCK_KEYFRAMES))):
        is_stuck[run] = _has_travelled(series, run) and not _is_steady_field(series, steps, run)
    return is_stuck


def clipped(series: Series) -> Bools:
    """Readings in which one axis is at the end of its range, or has stopped following the field."""
    is_clipped = np.zeros(len(series), dtype=bool)
    for axis in np.ascontiguousarray(series.raw.T) if len(series) else ():
        steps = np.abs(np.diff(axis))
        is_held = _at_range_end(axis)
        lengths = np.diff(_edges(steps))
        # An axis that hardly ever repeats elsewhere has no reason to hold a value for long.
        if len(lengths) > _FROZEN_KEYFRAMES and np.mean(lengths > 1) < 0.2:
            for run in _runs(steps, _FROZEN_KEYFRAMES):
                is_held[run] |= _has_travelled(series, run)
        if is_held.any():
            strongest = np.abs(series.raw).max()
            for run in _runs(steps, 2):
                # A range can also be reached for just one lane, as the heading decides.
                may_be_lane = abs(axis[run.start]) < strongest
                if is_held[run.start] and _is_steady_field(series, steps, run, may_be_lane):
                    is_held[axis == axis[run.start]] = False
        is_clipped |= is_held
    return is_clipped


def pinned_axes(raw: NDArray[np.float32], used: Bools) -> Bools:
    """(m,) sensors with an axis that never changes, while it does on most other sensors."""
    known = np.where(used[..., None], raw, np.nan)
    low, high = np.fmin.reduce(known, axis=0), np.fmax.reduce(known, axis=0)
    is_pinned = (low == high) & (used.sum(axis=0) >= 30)[:, None]
    is_pinned &= (high > low).mean(axis=0) > 0.5
    for sensor, axis in np.argwhere(is_pinned):
        # On a line of symmetry the true value is steady, and lies between those to either side.
        others = np.delete(known[:, :, axis], sensor, axis=1) - low[sensor, axis]
        is_outside = (np.fmin.reduce(others, axis=1) > 0) | (np.fmax.reduce(others, axis=1) < 0)
        is_pinned[sensor, axis] = is_outside.any()
    return np.asarray(is_pinned.any(axis=1))


def _edges(steps: Floats) -> Ints:
    """The first row of each run of equal readings, and then the number of rows."""
    return np.r_[0, np.flatnonzero(steps) + 1, len(steps) + 1]


def _runs(steps: Floats, shortest: float) -> Iterator[slice]:
    """Of at least that many readings with no step between them."""
    edges = _edges(steps)
    for run in np.flatnonzero(np.diff(edges) >= shortest):
        yield slice(edges[run], edges[run + 1])


def _at_range_end(axis: NDArray[np.float32]) -> Bools:
    """Readings piled up at the highest or the lowest value."""
    is_piled = np.zeros(len(axis), dtype=bool)
    for values in (axis, -axis):
        at_end = values == values.max()
        if at_end.sum() >= 5 and not at_end.all() and values.max() > 0:
            levels, counts = np.unique(values[~at_end], return_counts=True)
            if len(levels) >= 10 and at_end.sum() > 4 * counts[-10:].max():
                is_piled |= at_end
    return is_piled


def _has_travelled(series: Series, run: slice) -> bool:
    positions = series.positions[run]
    return bool(np.linalg.norm(positions - positions[0], axis=1).max() > _STUCK_TRAVEL)


def _is_steady_field(series: Series, steps: Floats, run: slice, may_be_lane: bool = True) -> bool:
    """Whether a sensor without noise would hold its value there, as a simulated one does.

    A fault begins and ends anywhere, and with a step. A steady field fades in, or lasts for just
    one straight lane.
    """
    edges = [row for row in (run.start, run.stop) if 0 < row < len(series)]
    finest = _FINEST_STEP * np.linalg.norm(series.raw[run.start])
    abrupt = [row for row in edges if steps[row - 1] > finest]
    if not abrupt:
        return bool(edges)
    return may_be_lane and _is_lane(series, run) and all(_is_corner(series, r) for r in abrupt)


def _is_lane(series: Series, run: slice) -> bool:
    offsets = series.positions[run] - series.positions[run.start]
    length = np.linalg.norm(offsets[-1])
    aside = np.linalg.norm(np.cross(offsets, offsets[-1]), axis=1).max()
    turns = series.quaternions[run]
    return bool(
        aside <= _STRAIGHT * length**2 and angles_between(turns, turns[0]).max() < _CORNER_ANGLE
    )


def _is_corner(series: Series, row: int) -> bool:
    """Whether the array turns there, or its path does."""
    first, last = max(row - _CORNER_KEYFRAMES, 0), min(row + _CORNER_KEYFRAMES, len(series) - 1)
    before, after = np.diff(series.positions[[first, row, last]], axis=0)
    bend = np.arctan2(np.linalg.norm(np.cross(before, after)), before @ after)
    turn = angles_between(series.quaternions[[first]], series.quaternions[last])[0]
    return bool(max(bend, turn) > _CORNER_ANGLE)
