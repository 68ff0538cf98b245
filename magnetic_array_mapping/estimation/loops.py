"""Decides which recognised places become ties: those whose readings say more than the path."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats
from ..recognition.recogniser import Recogniser, Revisits
from ..recognition.runs import run_means
from .factors.ties import Ties
from .problem import Problem

_MARGIN = 9.0  # log odds that a run must have: the best of many unrelated ones has nearly as much
_MOST_EVIDENCE = 25.0  # however long a run is, the field may repeat itself
_IMPOSSIBLE = 25.0  # squared standard deviations
_GENEROUS = 1.5  # times the drift that has been learned, which may yet prove larger
_CELL = 0.1  # metres to which the readings fix a place
_TIE = 0.3  # length scales to which a run ties two passes; the field's factor does the rest
_HEIGHT_STD, _TURN_STD = 0.1, 0.1  # metres and radians, likewise
_SHARING = 8  # matches of a run that share their error
_SAME_PLACE = 1.0  # metres of travel


class LoopCloser:
    def __init__(self) -> None:
        self.ties = Ties.none()
        self._quota = 1  # the likeliest runs go first, since each narrows the choice of the rest

    def close(self, problem: Problem, recogniser: Recogniser, placed: Collection[int]) -> bool:
        """Whether there are new ties."""
        revisits, matches = recogniser.revisits(placed)
        if not len(revisits):
            return False
        ties, runs = _ties(problem, revisits), revisits.runs
        surprise, vagueness = _against(problem, ties, revisits)
        is_reached = problem.is_within_reach(ties.later, ties.earlier[:, None])[:, 0]
        is_refuted = (run_means(revisits.is_firm & (surprise > _IMPOSSIBLE), runs) > 0)[runs]
        is_open = ~(is_refuted | is_reached | recogniser.ambiguous(matches, is_refuted))
        is_open &= ~self._is_tied(problem, ties)
        odds = np.minimum(revisits.evidence, _MOST_EVIDENCE)
        odds -= run_means(surprise / 2 + vagueness, runs)[runs]
        is_open &= odds > _MARGIN
        ranked = runs[is_open][np.argsort(-(odds + revisits.evidence)[is_open])]
        chosen = list(dict.fromkeys(ranked.tolist()))[: self._quota]
        if not chosen:
            return False
        is_new = is_open & np.isin(runs, chosen)
        sharing = np.minimum(np.bincount(runs[is_new])[runs[is_new]], _SHARING)
        new = ties[is_new]
        self.ties = Ties.join([self.ties, replace(new, stds=new.stds * np.sqrt(sharing)[:, None])])
        self._quota *= 3
        return True

    def forget(self, problem: Problem, pieces: Collection[int]) -> None:
        """The ties between these pieces and others."""
        ends = problem.nodes.pieces[np.column_stack([self.ties.earlier, self.ties.later])]
        self.ties = self.ties[(ends[:, 0] == ends[:, 1]) | ~np.isin(ends, list(pieces)).any(axis=1)]

    def _is_tied(self, problem: Problem, ties: Ties) -> Bools:
        if not len(self.ties):
            return np.zeros(len(ties), bool)
        known, new = (
            problem.nodes.travel[np.column_stack([t.earlier, t.later])] for t in (self.ties, ties)
        )
        return np.asarray(cKDTree(known).query(new)[0] < _SAME_PLACE)


def tie_stds(length_scale: float, gaps: Floats) -> Floats:
    """(k, 4) of passes that may lie these gaps beside each other."""
    across = np.maximum(gaps, _TIE * length_scale)
    return np.column_stack([across, across, np.tile([_HEIGHT_STD, _TURN_STD], (len(gaps), 1))])


def _ties(problem: Problem, revisits: Revisits) -> Ties:
    ends = problem.nodes.nearest(revisits.earlier), problem.nodes.nearest(revisits.later)
    ties = Ties(*ends, revisits.misses, tie_stds(problem.prior.length_scale, revisits.gaps))
    return replace(ties, differences=ties.between(problem.moves) + revisits.misses)


def _against(problem: Problem, ties: Ties, revisits: Revisits) -> tuple[Floats, Floats]:
    """The squared surprise, and the log of how many places each match could have been at."""
    draws = _GENEROUS * ties.between(problem.generous_draws())
    covariances = draws @ draws.transpose(0, 2, 1) / draws.shape[2]
    places = np.linalg.slogdet(covariances[:, :2, :2] / _CELL**2 + np.eye(2))[1] / 2
    covariances += ties.stds[:, None] ** 2 * np.eye(4)
    misses = revisits.misses[..., None]
    return (misses * np.linalg.solve(covariances, misses)).sum(axis=(1, 2)), places
