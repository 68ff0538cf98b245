"""Builds the network of loops, and builds it again without what turns out to be wrong."""

from __future__ import annotations

import numpy as np

from ...arrays import Ints
from ...survey.keyframes import Keyframes
from . import scales, selection
from .graph import PoseGraph
from .joining import agrees_as_stated
from .motion import Motion, measure_motion, motion_step
from .network import Network
from .origins import may_share_frame
from .search import alike
from .stations import Stations
from .stretches import compare
from .tightening import tighten
from .track import Track

_NODE_STEP = 4  # stations
_MOST_TRIES = 4


def network_of(
    keyframes: Keyframes, track: Track, stations: Stations, rates: scales.Rates, origins: str
) -> Network:
    """What can be wrong are ambiguous places, lanes taken for loops, and stated poses."""
    step = motion_step(keyframes, track)
    nodes = _nodes(track, step or _NODE_STEP * stations.spacing)
    motion = measure_motion(keyframes, track, nodes) if step else Motion.none()
    matches = compare(stations, alike(stations))
    shares_frame = may_share_frame(keyframes, origins)
    if origins == "auto":
        shares_frame |= agrees_as_stated(stations)
        # Nothing can be joined to a false start, so the frame is that of the first real drive.
        shares_frame[: stations.recordings[stations.has_stretch.argmax()] + 1] = True
    shares_frame[0] = True
    may_move = np.full(len(shares_frame), origins != "shared")
    has_lanes = False

    while True:
        likeness = selection.no_rivals(stations)
        # False loops can hide a twin, which shows once they are gone.
        for _ in range(_MOST_TRIES):
            graph = PoseGraph(track, stations, nodes, motion, rates)
            network = Network(graph, shares_frame, may_move, has_lanes)
            likeness = np.maximum(likeness, network.recognise(matches, likeness))
            if not selection.is_ambiguous(stations, graph.loops, likeness).any():
                break
        tighten(network, likeness)
        if len(matches) and selection.is_far_fetched(graph, likeness):
            matches = matches[:0]
            continue
        if network.takes_lanes_for_loops():
            has_lanes = True
            continue
        if origins == "shared" or not (misplaced := network.misplaced()):
            return network
        for wrong in misplaced:
            (may_move if wrong in network.moved else shares_frame)[wrong] = False


def _nodes(track: Track, step: float) -> Ints:
    edges = [index for rows in track.spans() for index in (rows.start, rows.stop - 1)]
    return np.union1d(edges, np.flatnonzero(np.diff(track.travel // step)) + 1)
