"""From keyframes to a corrected path, with the checks that may keep the measured one."""

from __future__ import annotations

from ...survey.keyframes import Keyframes
from . import checks, scales
from .caution import Stakes
from .closure import Closure
from .field_fit import fit_to_field
from .network import Network
from .origins import with_continuations
from .outcome import corrected, kept
from .recognition import network_of
from .stations import stations_of
from .track import track_of

_DRAWS = 150  # give a standard deviation to 6%
_UNCHECKED = 2.0  # times the stated errors, if no loop checks the field's model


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
    own_std = checks.own_std_of(keyframes)
    if not (is_drifting or checks.shows_drift(stations, checks.clear_revisits(stations), own_std)):
        return None

    network = network_of(keyframes, track, stations, rates, origins)
    misfit = checks.misfit_of(network) if network.has_links() else None
    if not is_drifting and (
        misfit or not checks.shows_drift(stations, network.graph.loops, own_std)
    ):
        return None
    if misfit:
        network = network.without_loops()
    return _finished(keyframes, network, misfit, may_keep=is_drifting)


def _finished(
    keyframes: Keyframes, network: Network, misfit: str | None, may_keep: bool
) -> Closure:
    graph, has_links = network.graph, network.has_links()
    # An array is refined on the map later, and a large one's loops know their passes' distance.
    is_left = len(graph.motion) or (checks.has_array(keyframes) and not has_links)
    is_better = None if is_left else fit_to_field(graph, network.heights, network.rows())
    if has_links:
        graph.scales = scales.widened(graph.scales, graph.rates)
    draws = graph.draws(_DRAWS)
    if network.moved:  # then the measured path is none to fall back on
        return corrected(keyframes, network, draws)

    if is_better and not has_links:
        draws *= _UNCHECKED
    stakes, reason = Stakes(graph.unknowns, draws, network.placed), None
    if not has_links and (is_better is False or not stakes.helps_clearly()):
        reason = misfit or checks.NO_LOOP
    elif may_keep and len(graph.motion) and checks.suits_refinement(network):
        reason = checks.SMALL_DRIFT
    elif may_keep and is_better is False and checks.is_within_reach(network):
        reason = checks.FITS_NO_BETTER
    retreat = graph.unknowns.undoing() if reason else stakes.retreat(graph)
    graph.unknowns.vector += retreat
    draws -= retreat[:, None]
    return (
        kept(keyframes, network, draws, reason) if reason else corrected(keyframes, network, draws)
    )
