"""Whether the poses drift, and how fast: from the settings, or from a growing covariance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arrays import Bools, Floats
from .travel import travel_along

if TYPE_CHECKING:
    from ..settings import PoseSettings

_STRETCHES = 10


class ReportedPath(Protocol):
    """The part of the keyframes that shows drift."""

    @property
    def positions(self) -> Floats: ...
    @property
    def starts(self) -> Bools: ...
    @property
    def reported_variances(self) -> Floats: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True)
class DriftRates:
    """Per root metre of travel."""

    position: float
    heading: float
    from_covariance: bool
    """The messages' covariance is the drift so far, and not each pose's own error."""
    closed_to: float | None = None
    """Once loops are closed, the metres by which two passes may still miss each other."""


USUAL_RATES = DriftRates(0.02, 0.005, from_covariance=False)


def drift_rates(path: ReportedPath, pose: PoseSettings) -> DriftRates | None:
    """None if the errors are independent."""
    if pose.errors == "independent":
        return None
    position = _growth(path, path.reported_variances[:, 0])
    is_stated = pose.position_drift is not None or pose.heading_drift is not None
    if pose.errors == "auto" and position is None and not is_stated:
        return None
    heading = _growth(path, path.reported_variances[:, 1])
    return DriftRates(
        _first(pose.position_drift, position, USUAL_RATES.position),
        _first(pose.heading_drift, heading, USUAL_RATES.heading),
        from_covariance=position is not None,
    )


def _first(*rates: float | None) -> float:
    return next(rate for rate in rates if rate is not None)


def _growth(path: ReportedPath, variances: Floats) -> float | None:
    """The rate, if the variance grows all along the longest recording."""
    edges = np.unique(np.r_[0, np.flatnonzero(path.starts), len(path)])
    longest = int(np.argmax(np.diff(edges)))
    rows = slice(edges[longest], edges[longest + 1])
    variances, positions = variances[rows], path.positions[rows]
    if len(variances) <= _STRETCHES:
        return None
    marks = np.linspace(0, len(variances) - 1, _STRETCHES + 1).astype(int)
    travel = travel_along(positions)
    gains, lengths = np.diff(variances[marks]), np.diff(travel[marks])
    # A filter that settles grows at first too, but then stops.
    is_growing = np.mean(gains > 0) >= 0.8 and gains[-3:].sum() > 0.1 * gains.sum() > 0
    if not is_growing or variances[-1] < 1.2 * variances[0] or not lengths.all():
        return None
    # The first stretches, because later the heading's drift adds to the position's variance.
    return float(min(1.0, np.sqrt(np.median((gains / lengths)[gains > 0][:3]))))
