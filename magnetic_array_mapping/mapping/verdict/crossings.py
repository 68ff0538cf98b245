"""Places that two passes share, and what each of them read there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from .tracks import Tracks

_QUERIES, _NEIGHBOURS = 3000, 40  # a sample of the path bounds the cost
_REACH = 0.3  # length scales between two tracks that are at one place
_OTHER_PASS = 6.0  # length scales of travel, after which the path has been elsewhere
_MOST_POSE_STD = 0.3  # length scales; poses that are worse excuse nothing more
_FLOOR = 0.05  # of the field's spread: a difference that harms no map


@dataclass(frozen=True)
class Crossings(FrameTable):
    """One row a pair of readings, with a column for each of the two passes."""

    rows: Floats
    """Of the tracks; a fraction lies between two keyframes."""
    sensors: Ints
    differences: Floats
    """(k,) the first magnitude less the second."""
    tolerances: Floats
    """(k,) the standard deviation that noise, pose errors and the tracks' distance explain."""

    @property
    def nearest_rows(self) -> Ints:
        return np.rint(self.rows).astype(np.int64)

    def misfit(self, differences: Floats | None = None) -> float:
        """Near 1 if the passes agree. It grows only linearly, so a few pairs cannot decide it."""
        scores = (self.differences if differences is None else differences) / self.tolerances
        return float(np.mean(np.abs(scores)))

    def rms(self) -> float:
        """The pairs that are closest together count most."""
        return float(np.sqrt(np.average(self.differences**2, weights=self.tolerances**-2.0)))

    def vectors(self, tracks: Tracks) -> Floats:
        """(k, 2, 3) along the array's axes, at the nearest keyframes."""
        return tracks.keyframes.vectors[self.nearest_rows, tracks.sensors[self.sensors]].astype(
            float
        )

    def places(self, tracks: Tracks) -> int:
        """How many of the pairs are too far apart to say the same."""
        stretches = np.sort(tracks.travel[self.nearest_rows] // (2 * tracks.length), axis=1)
        return len(np.unique(stretches, axis=0))


def find_crossings(tracks: Tracks) -> tuple[Crossings, float]:
    """With the share of the path that has a crossing within a length scale."""
    count, width = tracks.values.shape
    rows, sensors = np.nonzero(np.isfinite(tracks.values))
    points, travel = tracks.points[rows, sensors], tracks.travel[rows]
    recordings = tracks.keyframes.recordings()[rows]
    asked = np.flatnonzero(rows % (1 + count * width // _QUERIES) == 0)
    reach = max(_REACH * tracks.length, float(np.median(np.diff(tracks.travel))))
    found = cKDTree(points, balanced_tree=False).query(
        points[asked], _NEIGHBOURS, distance_upper_bound=reach
    )[1]
    found = np.where(found < len(points), found, asked[:, None])
    is_other = np.abs(travel[found] - travel[asked, None]) > _OTHER_PASS * tracks.length
    is_other |= recordings[found] != recordings[asked, None]
    has_other = is_other.any(axis=1)
    first, second = asked[has_other], found[has_other, is_other[has_other].argmax(axis=1)]

    row, value, gap = _closest(tracks, points[first], rows[second], sensors[second])
    pairs = np.column_stack([first, second])
    slope = np.sqrt(np.mean(tracks.slopes[rows[pairs], sensors[pairs]] ** 2, axis=1))
    # The least, since a covariance that grows is drift, which is what is to be found.
    pose_std = np.sqrt(np.quantile(tracks.keyframes.covariances[:, 0, 0], 0.05))
    apart = gap**2 + 2 * min(pose_std, _MOST_POSE_STD * tracks.length) ** 2
    variances = slope**2 * apart + 2 * tracks.noise_std**2 + (_FLOOR * tracks.spread) ** 2
    differences = tracks.values[rows[first], sensors[first]] - value
    crossings = Crossings(
        np.column_stack([rows[first], row]), sensors[pairs], differences, np.sqrt(variances)
    )
    at = np.r_[-np.inf, travel[first], np.inf]
    after = np.searchsorted(at, travel[asked])
    nearest = np.minimum(at[after] - travel[asked], travel[asked] - at[after - 1])
    return crossings, float(np.mean(nearest <= tracks.length))


def _closest(
    tracks: Tracks, points: Floats, rows: Ints, sensors: Ints
) -> tuple[Floats, Floats, Floats]:
    """On the track beside each given reading: the nearest row, its value, and its distance."""
    here, own = tracks.points[rows, sensors], tracks.values[rows, sensors]
    best = np.array([rows, own, np.linalg.norm(points - here, axis=1)])
    is_linked = np.r_[False, tracks.is_linked, False]
    for side in (-1, 1):
        other = np.where(is_linked[rows + (side > 0)], rows + side, rows)
        along = tracks.points[other, sensors] - here
        share = np.sum((points - here) * along, axis=1) / (np.sum(along**2, axis=1) + 1e-12)
        share = share.clip(0.0, 1.0)
        value = own + share * (tracks.values[other, sensors] - own)
        gap = np.linalg.norm(points - here - share[:, None] * along, axis=1)
        is_better = np.isfinite(value) & (gap < best[2])
        best = np.where(is_better, [rows + side * share, value, gap], best)
    return best[0], best[1], best[2]
