"""Whether loop closure has helped, and the reasons to keep the measured path."""

from __future__ import annotations

import numpy as np

from ...survey.keyframes import Keyframes
from .field_fit import FieldFit
from .layout import Layout, agreement
from .network import Network
from .stations import stations_of
from .track import track_of

_BETTER = 3.0  # log odds of the meetings
_LEAST_PER_LOOP = {1: 0.08, 3: 0.3}  # by channels; a true loop brings at least twice as much
_WITHIN_REACH = 4.0  # stations, RMS: half a length scale
_FEW_SENSORS = 3  # measure no gradient that is worth more than the odometry
_CROSSING_SHARE = 0.25  # of the loops

SMALL_DRIFT = "the drift is small enough to be refined on the map"
NO_LOOP = "no loop was found"
FITS_WORSE = "the corrected path fits the readings worse"
FITS_NO_BETTER = "the corrected path fits the readings no better"


def fit_of(keyframes: Keyframes) -> float:
    """The log odds that where the path meets itself, the readings are of one place."""
    stations = stations_of(track_of(keyframes))
    rows = np.arange(len(stations))
    return agreement(stations, Layout.measured(stations), rows, rows)


def has_array(keyframes: Keyframes) -> bool:
    return bool(keyframes.present.sum(axis=1).mean() > _FEW_SENSORS)


def is_within_reach(network: Network) -> bool:
    """Whether the measured path is so near the corrected one that its map is only blurred."""
    stations = network.graph.stations
    moves = np.abs(network.layout().points - stations.points)[network.rows()]
    is_small = np.sqrt(np.mean(moves**2)) < _WITHIN_REACH * stations.spacing
    return bool(is_small and not network.climbs.any())


def reason_to_leave(network: Network, fit: FieldFit) -> str | None:
    """Why a small correction is not worth taking, if it is not."""
    if not len(network.graph.motion):
        return FITS_NO_BETTER if fit.is_idle() else None
    # Over an area, refinement does better from the measured path, as it uses all that lies near.
    return SMALL_DRIFT if np.mean(network.graph.loops.directions == 0) > _CROSSING_SHARE else None


def misfit_of(network: Network) -> str | None:
    """Why the loops are not to be trusted, unless passes that meet now agree clearly better."""
    stations, rows = network.graph.stations, network.rows()
    measured, corrected = (
        agreement(stations, layout, rows, rows)
        for layout in (Layout.measured(stations), network.layout())
    )
    count = np.isin(stations.recordings[network.graph.loops.later], network.placed).sum()
    if corrected > max(measured + _BETTER, _LEAST_PER_LOOP[stations.values.shape[1]] * count):
        return None
    return FITS_WORSE if corrected < measured - _BETTER else FITS_NO_BETTER
