"""Adds the loops that only the corrected path can find, and learns the errors' sizes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from . import scales, selection
from .crossings import crossings
from .heights import height_drifts, levelled
from .network import Network
from .search import nearby
from .stretches import compare

_NEARBY_MARGIN = 1.0  # log odds; a match where the path already meets itself can do little harm
_NEARBY_PLAY = 2.0
_SURE = 3.0  # stations of doubt within which a repeating field cannot mislead
_CROSSING_ROUNDS = 8  # each narrows the search for the crossings that were still ambiguous


def tighten(network: Network, likeness: Floats) -> None:
    graph = network.graph
    if len(graph.loops) or len(graph.motion):
        graph.learn()
    else:
        graph.scales = scales.usual(graph.rates)
    _level_heights(network)
    if len(graph.loops):
        _add_nearby(network, likeness)
    _add_crossings(network)
    graph.learn()
    selection.prune(graph)


def _add_nearby(network: Network, likeness: Floats) -> None:
    graph, stations = network.graph, network.graph.stations
    layout = network.layout()
    matches = network.among_placed(
        compare(
            stations, nearby(stations, layout.points, layout.tangents(stations), layout.heights)
        )
    )
    if (is_ambiguous := selection.is_ambiguous(stations, matches, likeness)).any():
        doubts = graph.doubts(matches, graph.draws())
        is_sure = doubts[:, 0, 0] + doubts[:, 1, 1] < (_SURE * stations.spacing) ** 2
        matches = matches[is_sure | ~is_ambiguous]
    # They were picked for lying close, so their likeness is no sign that they lie closer.
    matches = replace(matches, play=_NEARBY_PLAY * matches.play)
    selection.grow(graph, network.among_lanes(matches), _NEARBY_MARGIN, len(matches))


def _level_heights(network: Network) -> None:
    if height_drifts(network.heights, network.graph.loops):
        free = np.array(network.moved, np.int64)
        network.heights, network.climbs = levelled(
            network.graph.stations, network.heights, network.graph.loops, free
        )


def _add_crossings(network: Network) -> None:
    graph, count = network.graph, 0
    for _ in range(_CROSSING_ROUNDS):
        found = crossings(graph, network.layout(), network.rows())
        if len(found) <= 1.1 * count:
            break
        graph.loops, count = graph.loops[graph.loops.directions != 0], len(found)
        graph.add(found)
        graph.solve(4)
