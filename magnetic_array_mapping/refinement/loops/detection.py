"""Whether the poses drift, when neither the settings nor the covariance say so."""

from __future__ import annotations

import numpy as np

from .matches import Matches
from .planar import planar, xy
from .stations import Stations

_MOST_MISSED = 0.4  # the share of revisits that good poses may seem to miss
_GAPS, _OWN_STDS = 1.2, 3.0  # of either that a revisit may be missed by
_LEAST_MISS = 0.15  # metres: a localiser is off by as much, and refinement on the map mends it
_MOST_LEAD = 0.8  # metres between opposed passes that late stamps or a wrong mount can explain


def misses_revisits(stations: Stations, matches: Matches, own_std: float) -> bool:
    """Whether the measured path puts most of these places' two passes clearly apart.

    `own_std` is the error that each pose is said to have.
    """
    if not len(matches):
        return False
    apart = stations.points[matches.later] - stations.points[matches.earlier] - matches.offsets
    if (is_opposed := matches.directions < 0).any():
        tangents = stations.tangents[matches.earlier[is_opposed]]
        lead = np.clip(np.median(xy(apart[is_opposed] / tangents), axis=0), -_MOST_LEAD, _MOST_LEAD)
        apart[is_opposed] -= planar(lead) * tangents
    along, across = np.abs(xy(apart / matches.axes())).T
    misses = np.hypot(along, np.maximum(across - matches.play, 0.0))
    allowed = np.maximum(_GAPS * matches.gaps, max(_OWN_STDS * own_std, _LEAST_MISS))
    return bool(np.mean(misses > allowed) > _MOST_MISSED)
