"""Whether the poses drift, when neither the settings nor the covariance say so."""

from __future__ import annotations

import numpy as np

from ..poses.planar import planar, xy
from ..survey.keyframes import Keyframes
from ..survey.origins import in_pieces
from .floors import on_one_floor, rises
from .matches import Matches
from .runs import chains, run_evidence, runs_of
from .search import alike
from .stations import Stations, stations_of
from .stretches import compare
from .track import track_of

_MOST_MISSED = 0.4  # the share of revisits that good poses may seem to miss
_GAPS, _OWN_STDS = 1.2, 3.0  # of either that a revisit may be missed by
_PLAY = 3.0  # gaps: the field may change less across the passes than along them
LEAST_MISS = 0.15  # metres: a localiser is off by as much, and refinement on the map mends it
_MOST_LEAD = 0.8  # metres between opposed passes that late stamps or a wrong mount can explain
_CLEAR_RISE = 0.25  # metres, which a hand that carries the sensor does not explain
_LEAST_RUN = 4  # pairs of stretches
# Just above the best run on paths with no loop.
_CHANCE, _CHANCE_GROWTH, _FEW_PAIRS = 12.0, 3.3, 300


def misses_loops(keyframes: Keyframes, first: int = 0, any_will_do: bool = False) -> bool:
    """A quick look: whether keyframes from `first` on revisit places that their poses miss.

    With `any_will_do`, a revisit of another recording counts wherever it lies.
    """
    stations = stations_of(track_of(in_pieces(keyframes)))
    strong = clear_revisits(stations, int(np.searchsorted(stations.keyframes, first)))
    if any_will_do:
        return bool(
            (stations.recordings[strong.earlier] != stations.recordings[strong.later]).any()
        )
    return shows_drift(stations, strong, own_std_of(keyframes))


def own_std_of(keyframes: Keyframes) -> float:
    """Of each pose. The least, since a covariance that grows is the drift itself."""
    return float(np.sqrt(np.quantile(keyframes.covariances[:, 0, 0], 0.05)))


def clear_revisits(stations: Stations, first: int = 0) -> Matches:
    """The matches of runs that chance cannot explain. It is quick, as it skips all short runs."""
    pairs = alike(stations, first)
    runs = chains(stations, *pairs.T)
    matches = compare(stations, pairs[np.bincount(runs)[runs] >= _LEAST_RUN])
    is_between = stations.recordings[matches.earlier] != stations.recordings[matches.later]
    matches = matches[is_between | on_one_floor(stations, matches)]
    runs = runs_of(matches, stations)
    # The longer the path, the likelier the best of its chance runs.
    chance = _CHANCE + _CHANCE_GROWTH * np.log(1 + len(pairs) / _FEW_PAIRS)
    return matches[run_evidence(matches, runs)[runs] > chance]


def shows_drift(stations: Stations, matches: Matches, own_std: float) -> bool:
    """Within the recordings, or between them."""
    is_within = stations.recordings[matches.earlier] == stations.recordings[matches.later]
    return any(
        _misses_revisits(stations, some, own_std)
        or (len(some) and np.median(np.abs(rises(stations, some)) - some.gaps) > _CLEAR_RISE)
        for some in (matches[is_within], matches[~is_within])
    )


def _misses_revisits(stations: Stations, matches: Matches, own_std: float) -> bool:
    """Whether the measured path puts most of these places' two passes clearly apart.

    `own_std` is the error that each pose is said to have.
    """
    if not len(matches):
        return False
    apart = stations.points[matches.later] - stations.points[matches.earlier]
    if (is_opposed := matches.directions < 0).any():
        tangents = stations.tangents[matches.earlier[is_opposed]]
        lead = np.clip(np.median(xy(apart[is_opposed] / tangents), axis=0), -_MOST_LEAD, _MOST_LEAD)
        apart[is_opposed] -= planar(lead) * tangents
    along, across = np.abs(xy(apart / stations.tangents[matches.earlier])).T
    misses = np.hypot(along, np.maximum(across - _PLAY * matches.gaps, 0.0))
    allowed = np.maximum(_GAPS * matches.gaps, max(_OWN_STDS * own_std, LEAST_MISS))
    return bool(np.mean(misses > allowed) > _MOST_MISSED)
