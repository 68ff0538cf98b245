"""Says how far a long step has come, and nothing if the step is short."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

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


@contextmanager
def announced(what: str) -> Iterator[None]:
    """For a step that cannot count its work: says for how long it has run, ever more seldom."""
    is_done, began = threading.Event(), time.monotonic()

    def tell() -> None:
        while not is_done.wait(max(PERIOD, (time.monotonic() - began) / 2)):
            logger.info(f"{what}: {time.monotonic() - began:.0f} s so far")

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()
