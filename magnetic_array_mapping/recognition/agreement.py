"""Whether passes that a path lays on each other read the same field."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .stations import HALF, Stations

_CLOSE = 1.5  # stations between two passes that meet
_NEIGHBOURS = 8  # enough to see past a station's own pass
# Of two places' squared difference, the shares that one place may have: the last on another day.
_ALIKE = np.array([0.04, 0.15, 0.4])
_CHANGED = 0.15  # the share of true meetings that disagree all the same
_INDEPENDENT = 8  # stations along a pass that say as much as one


def meetings(stations: Stations, asked: Ints, known: Ints) -> tuple[Ints, Ints]:
    """Those of `asked` that lie at a station of another pass among `known`, and the nearest."""
    asked, known = (rows[stations.is_known[rows]] for rows in (asked, known))
    if not len(asked) or not len(known):
        return asked[:0], known[:0]
    # Heights count less, because a hand or a foot bobs.
    places = np.column_stack([stations.points.real, stations.points.imag, stations.heights / 3])
    distances, found = cKDTree(places[known]).query(
        places[asked], _NEIGHBOURS, distance_upper_bound=_CLOSE * stations.spacing
    )
    others = known[np.minimum(found, len(known) - 1)]
    is_other = np.abs(others - asked[:, None]) > HALF
    is_other |= stations.recordings[others] != stations.recordings[asked, None]
    is_other &= np.isfinite(distances)
    meets = is_other.any(axis=1)
    return asked[meets], others[meets, is_other[meets].argmax(axis=1)]


def meeting_odds(stations: Stations, one: Ints, other: Ints, is_lenient: bool = False) -> Floats:
    """What each meeting adds to the log odds that the readings are of one place.

    It `is_lenient` for recordings of different days, which may differ more.
    """
    alike = _ALIKE if is_lenient else _ALIKE[:-1]
    differences, variances = (
        stations.values[one] - stations.values[other],
        local_variances(stations),
    )
    squares = (differences**2).sum(axis=1) / (variances[one] + variances[other])
    odds = differences.shape[1] / 2 * (squares[:, None] * (1 - 1 / alike) - np.log(alike))
    odds = np.log(_CHANGED + (1 - _CHANGED) * np.exp(odds)) / _INDEPENDENT
    return np.asarray(odds[:, odds.sum(axis=0).argmax()])


def agreement(stations: Stations, asked: Ints, known: Ints, is_lenient: bool = False) -> float:
    """The log odds that where these stations meet, their readings are of one place."""
    return float(meeting_odds(stations, *meetings(stations, asked, known), is_lenient).sum())


def local_variances(stations: Stations) -> Floats:
    """How much the field varies about each station, summed over its channels."""
    values = stations.values - stations.values.mean(axis=0)
    mean, square = (uniform_filter1d(v, 4 * HALF, axis=0) for v in (values, values**2))
    return np.asarray(np.maximum(square - mean**2, 0.0).sum(axis=1) + 1e-12)
