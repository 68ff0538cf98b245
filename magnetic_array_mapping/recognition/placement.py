"""Finds where a recording that has its own origin lies among those that are placed already."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..poses.planar import Planar, planar, turned_about_z, xy
from .agreement import agreement, local_variances, meetings
from .matches import Matches
from .runs import run_evidence, runs_of
from .stations import HALF, Stations

_ENOUGH = 18.0  # evidence, against all the places and turns that a recording could have
_CLEAR_LEAD = 1.5  # times the evidence for any other place
_OVERLAP = 0.6  # of a stretch is its own; the rest reaches into the next places
_TRIED = 30  # runs
_BENT = 0.06  # metres that the drift that is left may add to an error, per metre from the run
_AGREES = 8.0  # log odds of the meetings, for a place that only crossings suggest
_TURNS = np.linspace(-0.3, 0.3, 13)  # radians about what the field's mean direction suggests
_VOTERS, _VOTES = 600, 12


@dataclass(frozen=True)
class Placement:
    """A turn about the map's origin, then a shift and a rise."""

    turn: float
    shift: complex
    rise: float
    own: int = 0
    """A keyframe of the piece that then lies at the keyframe `other`, once it is found."""
    other: int = 0

    def of(self, points: Planar) -> Planar:
        return np.asarray(points * np.exp(1j * self.turn) + self.shift)


def find_placement(
    stations: Stations, matches: Matches, rows: Ints, others: Ints
) -> Placement | None:
    """Of the stations `rows` among the `others`, which the matches link them to.

    None if no place fits, or if several do.
    """

    def odds(placement: Placement) -> float:
        return agreement(moved(stations, rows, placement), rows, others)

    found = _by_runs(stations, matches, np.isin(matches.later, rows))
    if found and found[0][0] > _ENOUGH:
        best = _clear_best(found)
        return best if best and odds(best) > -_AGREES else None
    voted = [(odds(p), p) for p in _by_votes(stations, rows, others)]
    voted.sort(key=lambda pair: -pair[0])
    if not (voted and voted[0][0] > _AGREES and (best := _clear_best(voted))):
        return None
    pairs = stations.keyframes[np.array(meetings(moved(stations, rows, best), rows, others))]
    own, other = pairs[:, pairs.shape[1] // 2].tolist()
    return replace(best, own=own, other=other)


def moved(stations: Stations, rows: Ints, placement: Placement) -> Stations:
    points, heights = stations.points.copy(), stations.heights.copy()
    values = stations.values.copy()
    spin = np.exp(1j * np.array([placement.turn]))
    points[rows] = placement.of(points[rows])
    heights[rows] += placement.rise
    if stations.turns_with_path:
        values[rows] = turned_about_z(values[rows], spin)
    return replace(stations, points=points, heights=heights, values=values)


def _clear_best(ranked: list[tuple[float, Placement]]) -> Placement | None:
    is_clear = len(ranked) == 1 or ranked[0][0] > _CLEAR_LEAD * ranked[1][0]
    return ranked[0][1] if is_clear else None


def _by_runs(
    stations: Stations, matches: Matches, is_later: Bools
) -> list[tuple[float, Placement]]:
    """Different places, each with the evidence of all the runs that it explains, best first."""
    runs = runs_of(matches, stations)
    evidence = run_evidence(matches, runs)
    own = np.where(is_later, matches.later, matches.earlier)
    other = np.where(is_later, matches.earlier, matches.later)
    spins = np.exp(1j * np.where(is_later, matches.turns, -matches.turns))
    rises = stations.heights[other] - stations.heights[own]
    points, targets = stations.points[own], stations.points[other]

    found, is_open = [], np.ones(len(evidence), bool)
    for run in np.argsort(-evidence)[:_TRIED]:
        if not is_open[run]:
            continue
        seed = runs == run
        turn = float(np.angle(spins[seed].sum()))
        shift = complex(np.mean(targets[seed] - points[seed] * np.exp(1j * turn)))
        rise = float(np.median(rises[seed]))
        leeway = HALF * stations.spacing + _BENT * np.abs(points - points[seed].mean())
        fits: Bools = np.abs(points * np.exp(1j * turn) + shift - targets) < leeway
        fits &= np.abs(rises - rise) < 1.0
        is_explained = np.bincount(runs, fits) > np.bincount(runs) / 2
        is_explained[run] = True
        rows = (is_explained & is_open)[runs]
        total = max(evidence[run], _once_a_place(matches.evidence[rows], targets[rows], stations))
        middle = np.flatnonzero(seed)[np.argsort(own[seed])[seed.sum() // 2]]
        ends = stations.keyframes[[own[middle], other[middle]]].tolist()
        found.append((total, Placement(turn, shift, rise, *ends)))
        is_open &= ~is_explained
    return sorted(found, key=lambda pair: -pair[0])


def _once_a_place(evidence: Floats, points: Planar, stations: Stations) -> float:
    """Their sum, in which a place counts once. A chance likeness comes back on every lap."""
    cells = np.unique(np.round(points / (2 * HALF * stations.spacing)), return_inverse=True)[1]
    best = np.zeros(len(points))
    np.maximum.at(best, cells, evidence)
    return float(_OVERLAP * best.sum())


def _by_votes(stations: Stations, rows: Ints, others: Ints) -> list[Placement]:
    """For recordings that only cross: stations that read the same vector vote for a shift."""
    rows, others = (r[stations.is_known[r]] for r in (rows, others))
    if not stations.turns_with_path or min(len(rows), len(others)) < _VOTES:
        return []
    rows = rows[:: 1 + len(rows) // _VOTERS]
    theirs = stations.values[others]
    tree = cKDTree(theirs)
    north = np.angle(planar(theirs).sum() / planar(stations.values[rows]).sum())
    alike = 0.3 * np.sqrt(np.median(local_variances(stations)))
    peaks = []
    for turn in north + _TURNS:
        turned = moved(stations, rows, Placement(turn, 0j, 0.0))
        distances, found = tree.query(turned.values[rows], _VOTES)
        voters, ranks = np.nonzero(distances < alike)
        twins = others[found[voters, ranks]]
        shifts = stations.points[twins] - turned.points[rows[voters]]
        rises = stations.heights[twins] - turned.heights[rows[voters]]
        peaks += [(n, turn, *rest) for n, *rest in _peaks(shifts, rises, 2 * stations.spacing)]

    placements: list[Placement] = []
    middle = stations.points[rows].mean()
    for _, turn, shift, rise in sorted(peaks, key=lambda peak: -peak[0]):
        at = middle * np.exp(1j * turn) + shift
        apart = [
            abs(middle * np.exp(1j * p.turn) + p.shift - at) + abs(p.rise - rise)
            for p in placements
        ]
        if min(apart, default=np.inf) > HALF * stations.spacing / 2:
            placements.append(Placement(turn, shift, rise))
    return placements[:4]


def _peaks(shifts: Planar, rises: Floats, radius: float) -> list[tuple[int, complex, float]]:
    """The two densest clusters of votes: their sizes, shifts and rises."""
    votes = np.column_stack([xy(shifts), rises / 3])
    peaks: list[tuple[int, complex, float]] = []
    while len(votes) and len(peaks) < 2:
        counts = cKDTree(votes).query_ball_point(votes, radius, return_length=True)
        distances = np.linalg.norm(votes - votes[counts.argmax()], axis=1)
        x, y, z = votes[distances <= radius].mean(axis=0)
        peaks.append((int(counts.max()), complex(x, y), 3 * float(z)))
        votes = votes[distances > 4 * radius]
    return peaks
