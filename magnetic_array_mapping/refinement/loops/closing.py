"""From keyframes to a corrected path, with the checks that may keep the measured one."""

from __future__ import annotations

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
    return _finished(keyframes, network, misfit, may_keep=is_drifting)


def _finished(
    keyframes: Keyframes, network: Network, misfit: str | None, may_keep: bool
) -> Closure:
    graph, has_links = network.graph, network.has_links()
    is_left = checks.has_array(keyframes) and not has_links  # to refinement on the map
    fit = None if is_left else FieldFit(graph, network.heights, network.rows())
    if has_links:
        graph.scales = scales.widened(graph.scales, graph.rates)
    elif fit and fit.is_idle():
        fit.undo()  # the compass may still have something to say
    is_unchecked = not has_links and (fit.seen if fit else len(graph.motion))
    draws = graph.draws(_DRAWS) * (_UNCHECKED if is_unchecked else 1.0)
    if network.moved:  # then the measured path is none to fall back on
        return corrected(keyframes, network, draws)

    stakes, reason = Stakes(graph.unknowns, draws, network.placed), None
    if not has_links and not stakes.helps_clearly():
        reason = misfit or checks.NO_LOOP
    elif fit and has_links and may_keep and checks.is_within_reach(network):
        reason = checks.reason_to_leave(network, fit)
    retreat = graph.unknowns.undoing() if reason else stakes.retreat(graph)
    graph.unknowns.vector += retreat
    draws -= retreat[:, None]
    if reason:
        return kept(keyframes, network, draws, reason)
    return corrected(keyframes, network, draws)
