"""Reads the solved network out, as a pose for each keyframe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats
from ...survey.keyframes import Keyframes
from . import odometry, scales
from .closure import Closure, Remaining, SteadyErrors
from .graph import PoseGraph
from .neighbourhoods import has_neighbours
from .network import Network
from .planar import planar, xy


def kept(keyframes: Keyframes, network: Network, draws: Floats, reason: str) -> Closure:
    """The measured path, with what was learned about its drift."""
    unknowns = network.graph.unknowns
    unknowns.vector += unknowns.undoing()
    return replace(_unmoved(keyframes, network, draws), kept_measured=reason)


def corrected(keyframes: Keyframes, network: Network, draws: Floats) -> Closure:
    """`draws` are errors that the graph's unknowns may still have."""
    graph, stations = network.graph, network.graph.stations
    closure = _unmoved(keyframes, network, draws)
    joined, every = closure.joined, np.arange(len(keyframes))
    points, turns = graph.unknowns.corrected(every, planar(keyframes.positions))
    rises = np.zeros(len(keyframes))
    for recording, rows in enumerate(graph.unknowns.track.spans()):
        own = network.rows([recording])
        lifts = network.heights[own] - stations.heights[own]
        rises[rows] = np.interp(every[rows], stations.keyframes[own], lifts)
    positions = np.column_stack([xy(points), keyframes.positions[:, 2] + rises])
    turned = Rotation.from_rotvec(np.outer(turns * joined, [0.0, 0.0, 1.0]))
    loops = stations.keyframes[np.column_stack([graph.loops.earlier, graph.loops.later])]
    linked = graph.unknowns.track.recordings[loops]
    alone = np.setdiff1d(network.assumed, linked[linked[:, 0] != linked[:, 1]])
    return replace(
        closure,
        positions=np.where(joined[:, None], positions, keyframes.positions),
        quaternions=(turned * Rotation.from_quat(np.array(keyframes.quaternions))).as_quat(),
        loops=loops[joined[loops].all(axis=1)],
        steady_errors=tuple(map(_steady_errors, graph.unknowns.steady, network.climbs)),
        assumed=tuple(np.searchsorted(graph.unknowns.track.recordings, alone).tolist()),
    )


def _unmoved(keyframes: Keyframes, network: Network, draws: Floats) -> Closure:
    graph = network.graph
    joined = np.isin(graph.unknowns.track.recordings, network.placed)
    return Closure(
        keyframes.positions,
        keyframes.quaternions,
        joined,
        rates=(float(graph.scales[scales.POSITION]), float(graph.scales[scales.HEADING])),
        remaining=_remaining(graph, draws, joined),
        has_neighbours=has_neighbours(graph.stations, network.layout(), network.rows()),
    )


def _steady_errors(errors: Floats, climb: float) -> SteadyErrors:
    values = errors.tolist()
    return SteadyErrors(
        gyro_bias=values[odometry.GYRO_BIAS],
        veer=values[odometry.VEER],
        turn_scale_error=values[odometry.TURN_SCALE],
        scale_error=values[odometry.SCALE],
        velocity_bias_x=values[odometry.VELOCITY_X],
        velocity_bias_y=values[odometry.VELOCITY_Y],
        climb=float(climb),
    )


def _remaining(graph: PoseGraph, draws: Floats, joined: Bools) -> Remaining:
    nodes = graph.unknowns.nodes
    errors = draws[: 3 * len(nodes)].reshape(len(nodes), 3, -1)[joined[nodes]]
    doubts = graph.doubts(graph.loops, draws)
    between = float(np.sqrt(np.mean(doubts[:, 0, 0] + doubts[:, 1, 1]))) if len(doubts) else 0.0
    covariances = errors @ errors.transpose(0, 2, 1) / draws.shape[1]
    return Remaining(nodes[joined[nodes]], covariances, between)
