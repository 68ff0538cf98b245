"""Compares two stretches of path: how alike their readings are, and how they lie to each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..common.frame_table import FrameTable
from ..poses.planar import Planar, planar, turned_about_z, unit
from .matches import Matches
from .stations import HALF, Stations

_WINDOW = np.arange(-HALF, HALF + 1)
_SHIFTS = np.arange(-3, 4)  # stations that the search may be off by
_MEAN_WEIGHT = 0.15  # of a constant difference, which a bias or a day's change can make
_SHAPE_SCALE = 9.0  # stations, RMS: paths that differ by this much are as unlike as two places
_CHANCE = 0.3  # the mismatch that the likest of some unrelated stretches has
_MOST_MISMATCH = 0.4  # a match that is no evidence may still carry a run over a poor stretch
_RESOLUTION = 0.005  # microtesla; a simulator's field that is flatter than this is no landmark
_PERFECT = 0.01  # a smaller mismatch says no more, since no two passes are the same
_EVIDENCE = ([1.0, 2.0], [2.25, 5.0])  # half the independent numbers in a stretch, by its variety
_BATCH = 2000


@dataclass(frozen=True)
class _Aligned(FrameTable):
    """Pairs of stretches, the later turned onto the earlier."""

    one: Ints
    """(k, w) the earlier one's stations."""
    other: Ints
    directions: Ints
    turns: Planar
    squares: Floats
    """The mean square of the values' differences, with little of their mean's."""
    mismatch: Floats
    """About 1 for unrelated stretches."""


def compare(stations: Stations, pairs: Ints) -> Matches:
    """The matches among (k, 3) earlier and later stations and directions."""
    parts = [Matches.none()]
    for at in range(0, len(pairs), _BATCH):
        aligned = _aligned(stations, *pairs[at : at + _BATCH].T)
        parts.append(_measured(stations, aligned[aligned.mismatch < _MOST_MISMATCH]))
    return Matches.join(parts)


def _aligned(stations: Stations, earlier: Ints, later: Ints, directions: Ints) -> _Aligned:
    shifted = np.clip(earlier[:, None] + _SHIFTS, 0, len(stations) - 1)
    shifted = np.where(stations.has_stretch[shifted], shifted, earlier[:, None])
    other = later[:, None] + directions[:, None] * _WINDOW
    # The last channel, which no turn changes, is enough to find the shift.
    channel = stations.values[:, -1]
    costs = (channel[shifted[..., None] + _WINDOW] - channel[other][:, None]).var(axis=2)
    one = shifted[np.arange(len(shifted)), costs.argmin(axis=1), None] + _WINDOW

    first, second = stations.values[one], stations.values[other]
    paths = [_centred(stations.points[rows]) for rows in (one, other)]
    variation = _bumps(first) + _bumps(second) + 1e-12
    shape_weight = variation / (_SHAPE_SCALE * stations.spacing) ** 2
    alignment = shape_weight * np.mean(paths[0] * paths[1].conj(), axis=1)
    if stations.turns_with_path:
        alignment += np.mean(planar(first) * planar(second).conj(), axis=1)
        second = turned_about_z(second, unit(alignment)[:, None])
    differences, apart = second - first, paths[1] * unit(alignment)[:, None] - paths[0]
    squares = (differences.var(axis=1) + _MEAN_WEIGHT * differences.mean(axis=1) ** 2).sum(axis=1)
    squares += _RESOLUTION**2
    mismatch = (squares + shape_weight * _rms(apart) ** 2) / variation
    return _Aligned(one, other, directions, unit(alignment), squares, mismatch)


def _measured(stations: Stations, pairs: _Aligned) -> Matches:
    slopes = [
        _rms(np.linalg.norm(stations.slopes[rows], axis=2)) for rows in (pairs.one, pairs.other)
    ]
    return Matches(
        earlier=pairs.one[:, HALF],
        later=pairs.other[:, HALF],
        directions=pairs.directions,
        turns=np.angle(pairs.turns),
        gaps=np.sqrt(pairs.squares) / (np.mean(slopes, axis=0) + 1e-12),
        evidence=np.interp(stations.variety, *_EVIDENCE)
        * np.maximum(np.log(_CHANCE / (pairs.mismatch + _PERFECT)), 0.0),
    )


def _centred(windows: Any) -> Any:
    return windows - windows.mean(axis=1, keepdims=True)


def _rms(windows: Any) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.abs(windows) ** 2, axis=1)))


def _bumps(windows: Floats) -> Floats:
    """The variance in (k, w, c) windows. A plain slope counts little: it looks alike all along."""
    ramp = _WINDOW / np.linalg.norm(_WINDOW)
    trend = ((ramp @ windows) ** 2).sum(axis=1) / len(ramp)
    total = windows.var(axis=1).sum(axis=1)
    return np.asarray(np.minimum(total, 4 * np.maximum(total - trend, 0.0)))
