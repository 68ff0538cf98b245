"""Decides which runs are loops: those whose readings say more than the odometry says against."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats, Ints
from .graph import PoseGraph
from .matches import Matches
from .runs import run_evidence, run_means, runs_of
from .scales import of_loops
from .search import STRIDE, first_of_each_place
from .stations import HALF, Stations

_MARGIN = 9.0  # log odds that a loop must have: the best of many unrelated runs has nearly as much
_IMPOSSIBLE = 25.0  # squared standard deviations, of three errors
STRONG = 15.0  # evidence that chance hardly gives a run
_RIVAL = 0.6  # of a match's evidence: a twin that is this alike makes its place ambiguous
_CELL = 1.5  # stations to which a match fixes a place
_ELSEWHERE = HALF / 2  # stations between two places
_REPEATS = 0.2  # the share of places with a twin
_ABSURD = 6.0  # times the usual size of a steady error
_MOST_EVIDENCE = 25.0  # however long a run is, the field may repeat itself


def grow(graph: PoseGraph, matches: Matches, margin: float = _MARGIN, quota: int = 1) -> None:
    """Add the `quota` likeliest runs first, since each narrows the choice of the rest."""
    runs = runs_of(matches, graph.stations)
    evidence = run_evidence(matches, runs)
    is_open = evidence > margin
    while is_open.any():
        rows = np.flatnonzero(is_open[runs])
        labels, numbers = np.unique(runs[rows], return_inverse=True)
        surprise, vagueness = _against(graph, matches[rows])
        odds = np.minimum(evidence[labels], _MOST_EVIDENCE) - run_means(
            surprise / 2 + vagueness, numbers
        )
        odds[_is_refuted(matches[rows], numbers, surprise)] = -np.inf
        chosen = labels[odds > margin]
        chosen = chosen[np.argsort(-(odds + evidence[labels])[odds > margin])[:quota]]
        if not len(chosen):
            break
        is_open[chosen], quota = False, 3 * quota
        graph.add(matches[np.isin(runs, chosen)])
        graph.solve(4)
        prune(graph)


def prune(graph: PoseGraph) -> None:
    """Drop the runs that the solved path does not bear out, and matches that are there twice."""
    loops = graph.loops
    runs = runs_of(loops, graph.stations)
    is_kept = run_means(graph.misfits() > _IMPOSSIBLE, runs)[runs] < 0.5
    loops = loops[is_kept]
    graph.loops = loops[first_of_each_place(loops.earlier, loops.later, loops.directions)]


def refuted(graph: PoseGraph, matches: Matches) -> Bools:
    """The matches of runs that the graph rules out, if only at one end."""
    if not len(matches):
        return np.zeros(0, bool)
    runs = runs_of(matches, graph.stations)
    return _is_refuted(matches, runs, _against(graph, matches)[0])[runs]


def no_rivals(stations: Stations) -> Floats:
    return np.zeros(len(stations) // STRIDE + 2)


def rivals(graph: PoseGraph, matches: Matches, is_refuted: Bools) -> Floats:
    """For each stride of stations, how alike it is to some place that lies elsewhere."""
    runs = runs_of(matches, graph.stations)
    is_strong = run_evidence(matches, runs)[runs] > STRONG
    distances = np.linalg.norm(graph.errors(matches)[:, :2], axis=1)
    twins = matches[is_strong & (is_refuted | (distances > _ELSEWHERE * graph.stations.spacing))]
    likeness = no_rivals(graph.stations)
    for side in (twins.earlier, twins.later):
        for shift in (-1, 0, 1):
            np.maximum.at(likeness, side // STRIDE + shift, twins.evidence)
    return likeness


def is_ambiguous(stations: Stations, matches: Matches, likeness: Floats) -> Bools:
    """A field that repeats says nothing about which of its repeats this is, for the whole run."""
    rival = np.maximum(likeness[matches.earlier // STRIDE], likeness[matches.later // STRIDE])
    has_rival, runs = rival > _RIVAL * matches.evidence, runs_of(matches, stations)
    return has_rival | (run_means(has_rival, runs)[runs] > 0.5)


def is_far_fetched(graph: PoseGraph, likeness: Floats) -> bool:
    """Where the field repeats, a route that repeats with it is likelier than absurd odometry."""
    return bool(len(graph.loops) and np.mean(likeness > 0) > _REPEATS and graph.strain() > _ABSURD)


def _is_refuted(matches: Matches, runs: Ints, surprise: Floats) -> Bools:
    """By one of its better matches. The poor ones at a run's ends may be wrong by themselves."""
    is_good = matches.evidence >= _RIVAL * run_means(matches.evidence, runs)[runs]
    return np.bincount(runs, is_good & (surprise > _IMPOSSIBLE)) > 0


def _against(graph: PoseGraph, matches: Matches) -> tuple[Floats, Floats]:
    """The squared surprise, and the log of how many places the match could have been at."""
    roots = matches.roots / graph.scales[of_loops(matches)][..., None]
    doubts = graph.doubts(matches, graph.draws())
    covariances = roots @ doubts @ roots.transpose(0, 2, 1) + np.eye(3)
    whitened = roots @ graph.errors(matches)[..., None]
    surprise = (whitened * np.linalg.solve(covariances, whitened)).sum(axis=(1, 2))
    places = doubts[:, :2, :2] / graph.stations.spacing**2 / _CELL**2 + np.eye(2)
    return surprise, np.linalg.slogdet(places)[1] / 2
