"""Watches the rounds: it shortens steps that undo each other, and says when all has settled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .readings import Readings

_LARGE_TURN = 0.05  # radians in one step, which leave the path bent until the next
_MORE_LINKS = 0.03  # of the blocks
_SETTLED_BENDING, _SETTLED_SURPRISE = 0.05, 0.5
_IDLE_SURPRISE = 0.2
_UNDONE = 0.3  # of a step, by the next; less dies away by itself


@dataclass(frozen=True)
class Step:
    bending: float
    """How far it moved the readings against each other, in length scales."""
    surprise: float
    """How far it moved the poses or the calibration, in their standard deviations."""
    reaches_further: bool
    """The field may yet tie more passes together by itself."""

    @property
    def is_small(self) -> bool:
        return self.bending < _SETTLED_BENDING and self.surprise < _SETTLED_SURPRISE

    @property
    def is_idle(self) -> bool:
        """However far it moved, that is nothing against how little is known."""
        return self.surprise < _IDLE_SURPRISE

    @property
    def is_settled(self) -> bool:
        return self.is_small and not self.reaches_further


class Pace:
    def __init__(self) -> None:
        self.is_bent = False
        """The path has yet to follow a large change, and shows nothing of which passes are near."""
        self.linked_share = self._linked_before = -1.0
        """Of the blocks, those that are predicted from another pass too."""
        self._start_anew()

    def note_links(self, share: float) -> None:
        self._linked_before, self.linked_share = max(self.linked_share, 0.0), share
        if self.has_more_links(self._linked_before):
            self._start_anew()

    def note_ties(self) -> None:
        self.is_bent = True
        self._start_anew()

    def _start_anew(self) -> None:
        self._reversals, self._bends = 0, np.zeros((1, 3))

    def has_more_links(self, than: float) -> bool:
        return self.linked_share > than + _MORE_LINKS

    def share_of(self, moves: Floats) -> float:
        """Of a step, by Kesten's rule: it shrinks each time that one bends the path back again."""
        bends, last = np.diff(moves[:, :3], axis=0), self._bends
        if np.sum(bends * last) < -_UNDONE * np.sum(last**2):
            self._reversals += 1
        self._bends = bends / (1 + self._reversals)
        return 1 / (1 + self._reversals)

    def taken(self, moves: Floats, bending: float, surprise: float) -> Step:
        was_bent, self.is_bent = self.is_bent, bool(np.abs(moves[:, 5]).max() > _LARGE_TURN)
        reaches_further = was_bent or self.is_bent or self.has_more_links(self._linked_before)
        return Step(bending, surprise, reaches_further)


def bending_between(before: Readings, after: Readings, members: Ints) -> float:
    """Metres by which the samples of a neighbourhood have moved against its last, in most."""
    lasts = members.max(axis=1, keepdims=True)
    first, second = (
        (each.points[members, 0] - each.points[lasts, 0]) @ each.rotations[lasts[:, 0]]
        for each in (before, after)
    )
    return float(np.quantile(np.linalg.norm(second - first, axis=2).max(axis=1), 0.9))
