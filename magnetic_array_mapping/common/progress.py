"""Says how far a long step has come, and nothing if the step is short."""

from __future__ import annotations

import time

from .tally import logger

PERIOD = 2.0  # seconds


class Progress:
    def __init__(self, what: str) -> None:
        self._what, self._reported = what, time.monotonic()

    def update(self, done: float, total: float) -> None:
        """With a `total` of 0, which stands for unknown, `done` is shown as it is."""
        if time.monotonic() - self._reported > PERIOD:
            self._reported = time.monotonic()
            logger.info(f"{self._what}: " + (f"{done / total:.0%}" if total else f"{done:,}"))
