"""From keyframes to a corrected path, with the checks that may keep the measured one."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from ...survey.keyframes import Keyframes
from . import odometry, scales, selection
from .caution import Stakes
from .checks import (
    NO_LOOP,
    SMALL_DRIFT,
    clear_revisits,
    misfit_of,
    own_std_of,
    shows_drift,
    suits_refinement,
)
from .closure import Closure, Remaining, SteadyErrors
from .field_fit import fit_to_field
from .graph import PoseGraph
from .joining import agrees_as_stated
from .motion import Motion, measure_motion, motion_step
from .network import Network
from .origins import may_share_frame, with_continuations
from .planar import planar, xy
from .search import alike
from .stations import Stations, stations_of
from .stretches import compare
from .track import Track, track_of

_NODE_STEP = 4  # stations
_DRAWS = 150  # give a standard deviation to 6%
_MOST_TRIES = 4


def close_loops(
    keyframes: Keyframes, rates: scales.Rates, is_drifting: bool = True, origins: str = "auto"
) -> Closure | None:
    """Unless the poses are known to be drifting, the result is None if the data do not show it.

    `origins` says whether the recordings' odometry frames are "shared", "separate", or to be found
    out. Every keyframe must have a reading present.
    """
    keyframes = with_continuations(keyframes)
    track = track_of(keyframes)
    stations = stations_of(track)
    own_std = own_std_of(keyframes)
    if not is_drifting and not shows_drift(stations, clear_revisits(stations), own_std):
        return None

    network = _network(keyframes, track, stations, rates, origins)
    graph = network.graph
    has_links = bool(len(graph.loops) or network.moved)
    reason = misfit_of(network) if has_links else None
    if not is_drifting and (reason or not shows_drift(stations, graph.loops, own_std)):
        return None
    if is_drifting and reason is None and suits_refinement(network):
        reason = SMALL_DRIFT
    if reason:
        return _kept(keyframes, network, reason)

    # An array's loops know how far apart their passes are. One sensor's do not.
    if has_links and not len(graph.motion):
        fit_to_field(graph, network.heights, network.rows())
    graph.scales = scales.widened(graph.scales, graph.rates)
    draws = graph.draws(_DRAWS)
    if not network.moved:  # or the measured path is none to fall back on
        stakes = Stakes(graph.unknowns, draws, network.placed)
        if not (has_links or stakes.helps_clearly()):
            return _kept(keyframes, network, NO_LOOP)
        retreat = stakes.retreat(graph)
        graph.unknowns.vector += retreat
        draws -= retreat[:, None]
    return _closure(keyframes, network, draws)


def _kept(keyframes: Keyframes, network: Network, reason: str) -> Closure:
    recordings = network.graph.unknowns.track.recordings
    joined = np.isin(recordings, network.placed) & network.may_share_frame[recordings]
    return Closure(keyframes.positions, keyframes.quaternions, joined, kept_measured=reason)


def _network(
    keyframes: Keyframes,
    track: Track,
    stations: Stations,
    rates: scales.Rates,
    origins: str,
) -> Network:
    """Built again without what turns out wrong: ambiguous places, and false stated poses."""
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
        network.tighten(likeness)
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


def _closure(keyframes: Keyframes, network: Network, draws: Floats) -> Closure:
    graph, stations = network.graph, network.graph.stations
    joined = np.isin(graph.unknowns.track.recordings, network.placed)
    every = np.arange(len(keyframes))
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
    return Closure(
        positions=np.where(joined[:, None], positions, keyframes.positions),
        quaternions=(turned * Rotation.from_quat(np.array(keyframes.quaternions))).as_quat(),
        joined=joined,
        loops=loops[joined[loops].all(axis=1)],
        rates=(float(graph.scales[scales.POSITION]), float(graph.scales[scales.HEADING])),
        steady_errors=tuple(map(_steady_errors, graph.unknowns.steady, network.climbs)),
        remaining=_remaining(graph, draws, joined),
        assumed=tuple(np.searchsorted(graph.unknowns.track.recordings, alone).tolist()),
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
    covariances = errors @ errors.transpose(0, 2, 1) / _DRAWS
    return Remaining(nodes[joined[nodes]], covariances, between)
