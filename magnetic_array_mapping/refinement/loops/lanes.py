"""Tells the lanes of a dense survey, which only read alike, from passes of one line.

Of three lanes in a row, the outer two differ most. Of three passes of one line, any two may.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Floats
from .matches import Matches
from .planar import Planar
from .runs import run_evidence, run_means, runs_of
from .search import STRIDE
from .stations import Stations
from .stretches import mismatches

_LEAST_EVIDENCE = 7.0  # of a run; weaker ones are mostly chance
_STRIDES = 300  # over which the triples are counted: several lanes
_LANES = 0.43  # the share of triples whose outer passes differ most; a quarter, on one line
_SURELY_LANES = 0.56
_APART = 1.25  # gaps; passes of one line end up about one gap apart, or less
_ONE_LINE = 1.2  # stations of gap
_OUTER = 1.0  # times the inner mismatches' sum: it is 2 among lanes, and a half on one line
_DOUBT = 0.5  # triples that are added against it, so that a few prove nothing
_FREE = 30.0  # times the play


def lane_shares(stations: Stations, matches: Matches) -> Floats:
    """For each stride of stations, the share of the triples around it that look like lanes."""
    runs = runs_of(matches, stations)
    good = matches[run_evidence(matches, runs)[runs] > _LEAST_EVIDENCE]
    strides = len(stations) // STRIDE + 1
    if not len(good):
        return np.zeros(strides)
    # Each stride's match with the latest pass before it.
    latest = np.full(strides, -1)
    order = np.argsort(good.earlier)
    latest[good.later[order] // STRIDE] = order
    second = latest[latest >= 0]
    first = latest[good.earlier[second] // STRIDE]
    first, second = first[first >= 0], second[first >= 0]

    one, other = good[first], good[second]
    oldest = one.earlier + one.directions * (other.earlier - one.later)
    oldest = np.where(
        stations.has_stretch[np.clip(oldest, 0, len(stations) - 1)], oldest, one.earlier
    )
    inner, next_inner, outer = (
        mismatches(stations, np.column_stack(pair))
        for pair in (
            (one.earlier, one.later, one.directions),
            (other.earlier, other.later, other.directions),
            (oldest, other.later, one.directions * other.directions),
        )
    )
    is_ladder = outer > _OUTER * (inner + next_inner)
    lanes, triples = (
        _STRIDES
        * uniform_filter1d(np.bincount(good.later[second] // STRIDE, counts, strides), _STRIDES)
        for counts in (1.0 * is_ladder, np.ones(len(second)))
    )
    return np.asarray(lanes / (triples + _DOUBT))


def loosened(matches: Matches, shares: Floats) -> Matches:
    """Among what may be lanes, a match says nothing about how far apart its passes are."""
    is_free = _shares_at(matches, shares) > _LANES
    return replace(matches, play=np.where(is_free, _FREE, 1.0) * matches.play)


def are_lanes(loops: Matches, shares: Floats, points: Planar) -> bool:
    """Whether the loops there stay further apart, at these points, than passes of one line do."""
    loops = loops[(_shares_at(loops, shares) > _LANES) & (loops.directions != 0)]
    if len(loops) and np.median(_shares_at(loops, shares)) > _SURELY_LANES:
        return True
    distances = np.abs(points[loops.later] - points[loops.earlier])
    return len(loops) > 0 and bool(np.median(distances) > _APART * np.median(loops.gaps))


def without_lanes(stations: Stations, matches: Matches, shares: Floats) -> Matches:
    """Among lanes, only a run that follows one of them closely is a loop."""
    runs = runs_of(matches, stations)
    is_on_one_line = run_means(matches.gaps, runs)[runs] < _ONE_LINE * stations.spacing
    return matches[is_on_one_line | (_shares_at(matches, shares) <= _LANES)]


def _shares_at(matches: Matches, shares: Floats) -> Floats:
    return np.maximum(shares[matches.earlier // STRIDE], shares[matches.later // STRIDE])
