"""Asks the place recogniser for what lies beyond the field's own reach: loops and joins."""

from __future__ import annotations

from ..arrays import Ints
from ..recognition.recogniser import Recogniser
from .factors.ties import Ties
from .joining import Joiner
from .loops import LoopCloser
from .odometry_source import OdometrySource
from .pace import Step
from .problem import Problem

_MOST_PROPOSALS = 40  # each may take several rounds


class PlaceSearch:
    def __init__(self, problem: Problem, source: OdometrySource, origins: str, seeks: bool) -> None:
        self._problem, self._starts = problem, source.path.starts
        self.joiner, self._closer = Joiner(problem, source, origins), LoopCloser()
        self._proposals_left = _MOST_PROPOSALS if seeks else 0
        self._links_at_last_look = -1.0
        problem.ties, problem.is_wary = self.joiner.ties, True

    def recogniser(self) -> Recogniser:
        """For the path as it now lies."""
        return Recogniser(self._problem.corrected(self._starts))

    def loops(self) -> Ints:
        """(k, 2) keyframes that the path lays on each other surely, and that read alike."""
        pairs = self.recogniser().loops(self.joiner.placed)
        if not len(pairs):
            return pairs
        earlier, later = self._problem.nodes.nearest(pairs.T)
        return pairs[self._problem.is_within_reach(later, earlier[:, None])[:, 0]]

    def proposes(self, step: Step, is_first: bool) -> bool:
        """Whether the problem has changed: by new ties, or else by more trust in the odometry."""
        problem = self._problem
        if step.reaches_further:
            # Clear loops do not wait: until passes meet, one field counts once for each of them.
            if not (is_first and self._proposals_left):
                return False
            has_loops = self._closer.close(problem, self.recogniser(), self.joiner.placed)
            return has_loops and self._retie()
        # A look that found nothing is repeated only on a better path.
        if self._proposals_left and problem.pace.has_more_links(self._links_at_last_look):
            recogniser, joiner = self.recogniser(), self.joiner
            if self._closer.close(problem, recogniser, joiner.placed) or joiner.join(recogniser):
                return self._retie()
            self._links_at_last_look = problem.pace.linked_share
        was_wary, problem.is_wary = problem.is_wary, False
        return was_wary and problem.would_link_more()

    def sets_aside(self) -> bool:
        """Whether a settled path shows pieces to be misplaced, which then wait again."""
        if len(self.joiner.placed) == 1 or not self._proposals_left:
            return False
        if pieces := self.joiner.misplaced(self.recogniser()):
            self._closer.forget(self._problem, pieces)
        return bool(pieces) and self._retie()

    def _retie(self) -> bool:
        self._proposals_left = max(self._proposals_left - 1, 0)
        self._links_at_last_look = -1.0
        self._problem.retie(Ties.join([self.joiner.ties, self._closer.ties]))
        return True
