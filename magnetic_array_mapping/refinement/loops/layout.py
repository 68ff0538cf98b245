"""A layout: the stations as one estimate of the path puts them, and how well it fits the field."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from .planar import Planar, turned_about_z, xy
from .stations import HALF, Stations

_CLOSE = 1.5  # stations between two passes that meet
_NEIGHBOURS = 8  # enough to see past a station's own pass
_ALIKE = np.array([0.04, 0.15])  # of two places' squared difference that one place may have
_ALIKE_ON_ANOTHER_DAY = 0.4
_CHANGED = 0.15  # the share of true meetings that disagree all the same
_INDEPENDENT = 8  # stations along a pass that say as much as one


@dataclass(frozen=True)
class Layout(FrameTable):
    points: Planar
    heights: Floats
    turns: Floats
    """From the odometry's axes to the map's."""

    @classmethod
    def measured(cls, stations: Stations) -> Layout:
        return cls(stations.points, stations.heights, np.zeros(len(stations)))

    def moved(self, turn: float, shift: complex, rise: float = 0.0) -> Layout:
        points = self.points * np.exp(1j * turn) + shift
        return replace(self, points=points, heights=self.heights + rise, turns=self.turns + turn)

    def tangents(self, stations: Stations) -> Planar:
        return np.asarray(stations.tangents * np.exp(1j * self.turns))

    def places(self) -> Floats:
        """(n, 3). Heights count less, because a hand or a foot bobs."""
        return np.column_stack([xy(self.points), self.heights / 3])

    def values(self, stations: Stations, rows: Ints) -> Floats:
        """In the map's axes, of the stations `rows`, for which this layout has a row each."""
        values = stations.values[rows]
        return (
            turned_about_z(values, np.exp(1j * self.turns)) if stations.turns_with_path else values
        )


def meetings(stations: Stations, layout: Layout, asked: Ints, known: Ints) -> tuple[Ints, Ints]:
    """Those of `asked` that lie at a station of another pass among `known`, and the nearest."""
    if not len(asked) or not len(known):
        return asked[:0], known[:0]
    places = layout.places()
    distances, found = cKDTree(places[known]).query(
        places[asked], _NEIGHBOURS, distance_upper_bound=_CLOSE * stations.spacing
    )
    others = known[np.minimum(found, len(known) - 1)]
    is_other = np.abs(others - asked[:, None]) > HALF
    is_other |= stations.recordings[others] != stations.recordings[asked, None]
    is_other &= np.isfinite(distances)
    meets = is_other.any(axis=1)
    return asked[meets], others[meets, is_other[meets].argmax(axis=1)]


def agreement(
    stations: Stations, layout: Layout, asked: Ints, known: Ints, is_lenient: bool = False
) -> float:
    """The log odds that where passes meet, their readings are of one place.

    It `is_lenient` for recordings of different days, which may differ more.
    """
    alike = np.r_[_ALIKE, _ALIKE_ON_ANOTHER_DAY] if is_lenient else _ALIKE
    one, other = meetings(stations, layout, *(r[stations.is_known[r]] for r in (asked, known)))
    differences = layout[one].values(stations, one) - layout[other].values(stations, other)
    variances = local_variances(stations)
    squares = (differences**2).sum(axis=1) / (variances[one] + variances[other])
    odds = differences.shape[1] / 2 * (squares[:, None] * (1 - 1 / alike) - np.log(alike))
    return float(np.log(_CHANGED + (1 - _CHANGED) * np.exp(odds)).sum(axis=0).max() / _INDEPENDENT)


def local_variances(stations: Stations) -> Floats:
    """How much the field varies about each station, summed over its channels."""
    values = stations.values - stations.values.mean(axis=0)
    mean, square = (uniform_filter1d(v, 4 * HALF, axis=0) for v in (values, values**2))
    return np.asarray(np.maximum(square - mean**2, 0.0).sum(axis=1) + 1e-12)
