"""The stretches of the path on which the field no longer fits the map."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

from ..arrays import Floats
from .atlas import MAPPED
from .kalman import Fit

_CLEAR = 3.0  # the surprise that a stretch must reach, so that chance lists none
_MOST_CHANGES = 1000  # the latest are kept


@dataclass(frozen=True)
class Change:
    start_time: float
    end_time: float
    length: float
    """Metres of path."""
    position: tuple[float, ...]
    """Where the readings missed the map most."""
    miss: float
    """By how many microtesla."""


class ChangeLog:
    """A stretch counts once the field fits again, as until then the robot may be elsewhere."""

    def __init__(self, length_scale: float) -> None:
        self._length_scale = length_scale
        self.changes: deque[Change] = deque(maxlen=_MOST_CHANGES)
        self._open: Change | None = None
        self._start = self._end = self._surprise = 0.0

    def add(self, time: float, travel: float, position: Floats, fit: Fit, is_found: bool) -> None:
        surprise, miss = float(fit.surprises[0]), float(fit.misses[0])
        if surprise > 1 and fit.information[0] >= MAPPED:
            if self._open is None:
                self._open = Change(time, time, 0.0, (), 0.0)
                self._start, self._surprise = travel, 0.0
            if miss > self._open.miss:
                self._open = replace(self._open, position=tuple(position.tolist()), miss=miss)
            self._open = replace(self._open, end_time=time, length=travel - self._start)
            self._end, self._surprise = travel, max(self._surprise, surprise)
        elif self._open and is_found and travel - self._end > self._length_scale:
            if self._surprise >= _CLEAR and self._open.length >= self._length_scale / 2:
                self.changes.append(self._open)
            self._open = None

    def forget_open(self) -> None:
        """The robot was elsewhere, so the field there was not at fault."""
        self._open = None
