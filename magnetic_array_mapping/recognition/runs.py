"""Runs: matches that follow each other along two passes, and stand or fall together."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from .matches import Matches
from .search import STRIDE
from .stations import HALF, Stations

_LONGEST_BREAK = 3 * STRIDE  # stations without a match
_SLIP = 5.0  # stations that one pass may gain on the other from match to match


def runs_of(matches: Matches, stations: Stations, longest_break: float = _LONGEST_BREAK) -> Ints:
    """Each match's run, numbered from 0."""
    return chains(stations, matches.earlier, matches.later, matches.directions, longest_break)


def chains(
    stations: Stations,
    earlier: Ints,
    later: Ints,
    directions: Ints,
    longest_break: float = _LONGEST_BREAK,
) -> Ints:
    """The same for pairs of stations that are not yet compared."""
    if not len(later):
        return np.zeros(0, np.int64)
    places = np.column_stack([
        (later + directions * earlier) / (2 * longest_break),
        (later - directions * earlier) / _SLIP,
        2 * directions,
        2 * stations.recordings[earlier],
        2 * stations.recordings[later],
    ])  # fmt: skip
    one, other = cKDTree(places).query_pairs(1.0, p=np.inf, output_type="ndarray").T
    links = sparse.coo_matrix((np.ones(len(one)), (one, other)), (len(later),) * 2)
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def run_evidence(matches: Matches, runs: Ints) -> Floats:
    """Its best match's, and what the others add, each of which mostly overlaps its neighbours."""
    count = runs.max(initial=-1) + 1
    evidence = matches.evidence
    best, first, last = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    np.maximum.at(best, runs, evidence)
    np.minimum.at(first, runs, matches.later)
    np.maximum.at(last, runs, matches.later)
    sizes = np.bincount(runs, minlength=count)
    further = np.minimum(last - first, STRIDE * (sizes - 1)) / (2 * HALF + 1)
    return np.asarray(best + further * run_means(evidence, runs))


def run_means(values: Floats | Bools, runs: Ints) -> Floats:
    return np.bincount(runs, values) / np.maximum(np.bincount(runs), 1)
