"""Drift in height, which must not be confused with a floor above that has the same field."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Bools, Floats, Ints
from .least_squares import LeastSquares, Rows
from .matches import Matches
from .stations import HALF, Stations

_MOST_RISE = 1.2  # metres that one loop may close: under half a storey
_MOST_CLIMB = 0.02  # metres a metre: steeper is a ramp
_MOST_SLANT = 0.3  # metres that one pass may climb more than the other, within a stretch
_CLIMB_OVER = 10.0  # metres
_LEAST_RISE = 0.08  # metres, as a hand or a foot differs by from pass to pass
_USUAL_RATE, _RATE_SPREAD = 0.005, 1.5  # metres per root metre, and the spread of its log
_FREE = 100.0  # metres
_ROUNDS, _DRAWS = 6, 12


def on_one_floor(stations: Stations, heights: Floats, matches: Matches) -> Bools:
    """People and robots keep mostly to level floor, so the usual slope is drift."""
    reach = max(1, min(round(_CLIMB_OVER / stations.spacing), len(heights) // 2))
    climbs = (heights[reach:] - heights[:-reach]) / (reach * stations.spacing)
    climb = np.clip(np.median(climbs), -_MOST_CLIMB, _MOST_CLIMB) if len(climbs) else 0.0
    rises = heights[matches.later] - heights[matches.earlier]
    drifts = climb * stations.spacing * (matches.later - matches.earlier)
    drifts *= stations.recordings[matches.later] == stations.recordings[matches.earlier]
    is_level = np.minimum(np.abs(rises), np.abs(rises - drifts)) < _MOST_RISE
    # Stairs begin at a floor's height, but no stretch of them is a stretch of that floor.
    smooth = np.pad(uniform_filter1d(heights, 2 * HALF + 1, mode="nearest"), HALF, mode="edge")
    gains = smooth[2 * HALF :] - smooth[: -2 * HALF]
    slants = gains[matches.later] * matches.directions - gains[matches.earlier]
    return np.asarray(is_level & (np.abs(slants) < _MOST_SLANT))


def height_drifts(heights: Floats, loops: Matches, by: float = _LEAST_RISE / 2) -> bool:
    """Whether most loops miss in height `by` metres more than their readings allow."""
    return len(loops) > 0 and bool(np.median(np.abs(_rises(heights, loops)) - loops.gaps) > by)


def levelled(
    stations: Stations, heights: Floats, loops: Matches, free: Ints
) -> tuple[Floats, Floats]:
    """The stations' corrected heights, and each recording's false climb per metre.

    The recordings `free` may begin at any height.
    """
    recordings, count = stations.recordings, len(stations)
    first = np.flatnonzero(np.diff(recordings) == 0)
    starts = np.flatnonzero(np.diff(recordings, prepend=-1))
    climbs = count + np.arange(len(starts))
    stds = np.where(np.isin(recordings[starts], free), _FREE, 1e-4)
    stds = np.r_[stds, np.full(len(starts), _MOST_CLIMB / 2)][:, None, None]
    walk = np.tile([-1.0, 1.0, stations.spacing], (len(first), 1, 1)) / np.sqrt(stations.spacing)
    closing = np.array([-1.0, 1.0]) / _stds(loops)[:, None, None]
    parts = [
        Rows(0 * stds[:, 0], 1 / stds, np.r_[starts, climbs][:, None], [0]),
        Rows(0 * walk[..., 0], walk, np.c_[first, first + 1, climbs[recordings[first]]], [1]),
        Rows(
            (_rises(heights, loops) / _stds(loops))[:, None],
            closing,
            np.c_[loops.earlier, loops.later],
            [0],
        ),
    ]
    scales = usual = np.array([1.0, _USUAL_RATE])
    for _ in range(_ROUNDS):
        system = LeastSquares(parts, scales, count + len(starts), len(starts))
        scales = system.rescaled(scales, usual, np.array([0.0, _RATE_SPREAD]), _DRAWS)
    solution = system.step()
    return heights + solution[:count], solution[count:]


def _rises(heights: Floats, loops: Matches) -> Floats:
    smooth = uniform_filter1d(heights, 2 * HALF + 1, mode="nearest")
    return np.asarray(smooth[loops.later] - smooth[loops.earlier])


def _stds(loops: Matches) -> Floats:
    return _LEAST_RISE + loops.gaps / 2
