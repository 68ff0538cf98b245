"""Neighbourhoods: a station, those just before it, and pieces of the earlier passes beside it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Ints
from .layout import Layout
from .planar import xy
from .stations import Stations

_PITCH = 5  # stations between the samples: closer ones add little
_SIDE = 2  # samples of a piece on each side of its middle
OWN = _SIDE + 1  # the samples of the station's own pass, which come first
_MOST_PASSES = 3
_REACH = 12  # stations; further off, the field says little
_SEARCHED = 32  # samples, among which the passes must be
_WIDTH = 2 * _SIDE * _PITCH  # stations of a piece
_BATCH = 500


@dataclass(frozen=True)
class Neighbourhoods:
    """k of them, each of n samples in p pieces. The first sample is the one to be predicted."""

    middles: Ints
    """(k, p) each piece's nearest station."""
    samples: Ints
    """(k, n) stations."""
    is_there: Bools
    """(k, n) false in a gap, and past a recording's end."""
    pieces: Ints
    """(n,) that each sample is in."""
    steps: Ints
    """(n,) stations from its piece's middle."""


def neighbourhoods(stations: Stations, layout: Layout, rows: Ints) -> list[Neighbourhoods]:
    """Of those of the stations `rows` that have an earlier pass nearby, in batches of one shape."""
    asked, others, is_open = _beside(stations, layout, rows)
    if not len(asked):
        return []
    middles, counts = [asked], np.zeros(len(asked), int)
    for _ in range(_MOST_PASSES):
        counts += is_open.any(axis=1)
        middles.append(others[np.arange(len(asked)), is_open.argmax(axis=1)])
        is_open &= np.abs(others - middles[-1][:, None]) > _WIDTH
    batches = []
    for count in range(1, _MOST_PASSES + 1):
        some = np.column_stack(middles[: count + 1])[counts == count]
        batches += [_about(stations, some[at : at + _BATCH]) for at in range(0, len(some), _BATCH)]
    return batches


def has_neighbours(stations: Stations, layout: Layout, rows: Ints) -> bool:
    """Whether there is any neighbourhood."""
    return bool(_beside(stations, layout, rows)[2].any())


def _beside(stations: Stations, layout: Layout, rows: Ints) -> tuple[Ints, Ints, Bools]:
    """The samples among `rows`, the nearest others to each, and which are of an earlier pass."""
    asked = rows[(rows % _PITCH == 0) & stations.is_known[rows]]
    if not len(asked):
        return asked, asked, np.zeros(0, bool)
    places = np.column_stack([xy(layout.points), layout.heights])[asked]
    distances, found = cKDTree(places).query(
        places, _SEARCHED, distance_upper_bound=_REACH * stations.spacing
    )
    others = asked[np.minimum(found, len(asked) - 1)]
    is_open = others < asked[:, None] - _WIDTH
    is_open |= stations.recordings[others] < stations.recordings[asked, None]
    is_open &= np.isfinite(distances)

    return asked, others, is_open


def _about(stations: Stations, middles: Ints) -> Neighbourhoods:
    others = middles.shape[1] - 1
    steps = _PITCH * np.r_[-np.arange(OWN), np.tile(np.arange(-_SIDE, _SIDE + 1), others)]
    pieces = np.repeat(np.arange(others + 1), [OWN, *[2 * _SIDE + 1] * others])
    wanted = middles[:, pieces] + steps
    samples = np.clip(wanted, 0, len(stations) - 1)
    is_there = (samples == wanted) & stations.is_known[samples]
    is_there &= stations.recordings[samples] == stations.recordings[middles[:, pieces]]
    return Neighbourhoods(middles, samples, is_there, pieces, steps)
