"""The checks around loop closure: whether it is needed, and whether it has helped."""

from __future__ import annotations

import numpy as np

from ...survey.keyframes import Keyframes
from .detection import misses_revisits
from .heights import height_drifts, on_one_floor
from .layout import Layout, agreement
from .matches import Matches
from .network import Network
from .origins import with_continuations
from .runs import chains, run_evidence, runs_of
from .search import alike
from .stations import Stations, stations_of
from .stretches import compare
from .track import track_of

_BETTER = 3.0  # log odds of the meetings
_LEAST_PER_LOOP = {1: 0.08, 3: 0.3}  # by channels; a true loop brings at least twice as much
_CLEAR_RISE = 0.25  # metres, which a hand that carries the sensor does not explain
_LEAST_RUN = 4  # pairs of stretches
# Just above the best run on paths with no loop.
_CHANCE, _CHANCE_GROWTH, _FEW_PAIRS = 12.0, 3.3, 300
_WITHIN_REACH = 4.0  # stations, RMS: half a length scale
_FEW_SENSORS = 3  # measure no gradient that is worth more than the odometry
_CROSSING_SHARE = 0.25  # of the loops

SMALL_DRIFT = "the drift is small enough to be refined on the map"
NO_LOOP = "no loop was found"
FITS_WORSE = "the corrected path fits the readings worse"
FITS_NO_BETTER = "the corrected path fits the readings no better"


def misses_loops(keyframes: Keyframes, first: int, any_will_do: bool) -> bool:
    """A quick look: whether keyframes from `first` on revisit places that their poses miss.

    With `any_will_do`, a revisit of another recording counts wherever it lies.
    """
    stations = stations_of(track_of(with_continuations(keyframes)))
    strong = clear_revisits(stations, int(np.searchsorted(stations.keyframes, first)))
    if any_will_do:
        return bool(
            (stations.recordings[strong.earlier] != stations.recordings[strong.later]).any()
        )
    return shows_drift(stations, strong, own_std_of(keyframes))


def fit_of(keyframes: Keyframes) -> float:
    """The log odds that where the path meets itself, the readings are of one place."""
    stations = stations_of(track_of(keyframes))
    rows = np.arange(len(stations))
    return agreement(stations, Layout.measured(stations), rows, rows)


def has_array(keyframes: Keyframes) -> bool:
    return bool(keyframes.present.sum(axis=1).mean() > _FEW_SENSORS)


def own_std_of(keyframes: Keyframes) -> float:
    """Of each pose. The least, since a covariance that grows is the drift itself."""
    return float(np.sqrt(np.quantile(keyframes.covariances[:, 0, 0], 0.05)))


def clear_revisits(stations: Stations, first: int = 0) -> Matches:
    """The matches of runs that chance cannot explain. It is quick, as it skips all short runs."""
    pairs = alike(stations, first)
    runs = chains(stations, *pairs.T)
    matches = compare(stations, pairs[np.bincount(runs)[runs] >= _LEAST_RUN])
    is_between = stations.recordings[matches.earlier] != stations.recordings[matches.later]
    matches = matches[is_between | on_one_floor(stations, stations.heights, matches)]
    runs = runs_of(matches, stations)
    # The longer the path, the likelier the best of its chance runs.
    chance = _CHANCE + _CHANCE_GROWTH * np.log(1 + len(pairs) / _FEW_PAIRS)
    return matches[run_evidence(matches, runs)[runs] > chance]


def shows_drift(stations: Stations, matches: Matches, own_std: float) -> bool:
    """Within the recordings, or between them."""
    matches = matches[matches.directions != 0]
    is_within = stations.recordings[matches.earlier] == stations.recordings[matches.later]
    return any(
        misses_revisits(stations, some, own_std)
        or height_drifts(stations.heights, some, _CLEAR_RISE)
        for some in (matches[is_within], matches[~is_within])
    )


def is_within_reach(network: Network) -> bool:
    """Whether the measured path is so near the corrected one that its map is only blurred."""
    stations = network.graph.stations
    moves = np.abs(network.layout().points - stations.points)[network.rows()]
    is_small = np.sqrt(np.mean(moves**2)) < _WITHIN_REACH * stations.spacing
    return bool(is_small and not (network.moved or network.climbs.any()))


def suits_refinement(network: Network) -> bool:
    """Whether an array's passes cover an area and miss each other by little.

    Refinement on the map then does better from the measured path, as it uses all that lies near.
    """
    is_crossing = network.graph.loops.directions == 0
    return bool(is_crossing.sum() > _CROSSING_SHARE * len(is_crossing)) and is_within_reach(network)


def misfit_of(network: Network) -> str | None:
    """Why the loops are not to be trusted, unless passes that meet now agree clearly better."""
    stations, rows = network.graph.stations, network.rows()
    measured, corrected = (
        agreement(stations, layout, rows, rows)
        for layout in (Layout.measured(stations), network.layout())
    )
    count = np.isin(stations.recordings[network.graph.loops.later], network.placed).sum()
    if corrected > max(measured + _BETTER, _LEAST_PER_LOOP[stations.values.shape[1]] * count):
        return None
    return FITS_WORSE if corrected < measured - _BETTER else FITS_NO_BETTER
