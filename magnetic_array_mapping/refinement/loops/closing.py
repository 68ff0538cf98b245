"""From keyframes to a corrected path, with the checks that may keep the measured one."""

from __future__ import annotations

from ...arrays import Floats
from ...survey.keyframes import Keyframes
from . import checks, scales
from .caution import Stakes
from .closure import Closure
from .detection import clear_revisits, own_std_of, shows_drift
from .field_fit import FieldFit
from .network import Network
from .origins import with_continuations
from .outcome import corrected, kept
from .recognition import network_of
from .stations import stations_of
from .track import track_of

_DRAWS = 150  # give a standard deviation to 6%
_UNCHECKED = 2.0  # times the stated errors, if no loop checks what a model of the field says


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
    if not (is_drifting or shows_drift(stations, clear_revisits(stations), own_std)):
        return None

    network = network_of(keyframes, track, stations, rates, origins)
    misfit = checks.misfit_of(network) if network.has_links() else None
    if not is_drifting and (misfit or not shows_drift(stations, network.graph.loops, own_std)):
        return None
    if misfit:
        network = network.without_loops()
    if network.has_links():
        return _with_links(keyframes, network, may_keep=is_drifting)
    return _without_links(keyframes, network, misfit or checks.NO_LOOP)


def _with_links(keyframes: Keyframes, network: Network, may_keep: bool) -> Closure:
    graph = network.graph
    fit = FieldFit(graph, network.heights, network.rows())
    graph.scales = scales.widened(graph.scales, graph.rates)
    draws = graph.draws(_DRAWS)
    if network.moved:  # then the measured path is none to fall back on
        return corrected(keyframes, network, draws)
    is_small = may_keep and checks.is_within_reach(network)
    if is_small and (reason := checks.reason_to_leave(network, fit)):
        return kept(keyframes, network, draws - graph.unknowns.undoing()[:, None], reason)
    return _cautiously(keyframes, network, draws)


def _without_links(keyframes: Keyframes, network: Network, reason: str) -> Closure:
    """The passes beside each other, the compass and an array's motion may still correct it."""
    graph = network.graph
    is_modelled = len(graph.motion) > 0
    if not checks.has_array(keyframes):  # which is left to refinement on the map
        fit = FieldFit(graph, network.heights, network.rows())
        if fit.is_idle():
            fit.undo()
        is_modelled = bool(fit.seen)
    draws = graph.draws(_DRAWS) * (_UNCHECKED if is_modelled else 1.0)
    if Stakes(graph.unknowns, draws, network.placed).helps_clearly():
        return _cautiously(keyframes, network, draws)
    # Steady errors that nothing has shown would add metres of doubt.
    graph.scales = scales.without_steady(graph.scales)
    return kept(keyframes, network, graph.draws(_DRAWS), reason)


def _cautiously(keyframes: Keyframes, network: Network, draws: Floats) -> Closure:
    graph = network.graph
    retreat = Stakes(graph.unknowns, draws, network.placed).retreat(graph)
    graph.unknowns.vector += retreat
    return corrected(keyframes, network, draws - retreat[:, None])
