"""Tells a clock that was set back, as in a looping replay, from a single bad stamp."""

from __future__ import annotations

import numpy as np

from ...arrays import Ints


class StampWatch:
    def __init__(self, least_jump: int) -> None:
        self._least_jump = least_jump
        self._last = [0, 0, 0]
        self.suspect: int | None = None
        """The newest stamp, if it lies far back. The next one tells whether time has jumped."""

    def forget(self) -> None:
        self._last = [0, 0, 0]

    def add(self, stamp: int) -> int | None:
        """If two stamps in a row are far behind the two before, the later of them."""
        first, second, third = self._last
        self._last = [second, third, stamp]
        self.suspect = stamp if stamp < min(second, third) - self._least_jump else None
        later = max(third, stamp)
        return later if later < min(first, second) - self._least_jump else None

    def add_if_steady(self, stamps: Ints) -> bool:
        """Takes all the stamps, or none if any of them lies far back."""
        stamps = np.r_[self._last, stamps]
        if (stamps < np.maximum.accumulate(stamps) - self._least_jump).any():
            return False
        self._last, self.suspect = stamps[-3:].tolist(), None
        return True
