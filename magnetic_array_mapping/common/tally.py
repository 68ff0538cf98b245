"""The count of everything that is dropped, and the warnings given."""

from __future__ import annotations

import logging
import threading
from collections import Counter
from typing import Literal, SupportsInt

Unit = Literal["messages", "rows", "poses", "frames", "readings"]

logger = logging.getLogger("magnetic_array_mapping")


class Tally:
    """Shared by the readers and the mapper, from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._dropped: Counter[tuple[str, str]] = Counter()
        self._warnings: dict[str, str] = {}

    def drop(self, unit: Unit, reason: str, count: SupportsInt = 1) -> None:
        """`reason` is a short fixed snake_case name, such as "tracking_gap"."""
        if count:
            with self._lock:
                self._dropped[unit, reason] += int(count)

    def recount(self, unit: Unit, reason: str, count: int) -> None:
        """Replace a count, for checks that look at all the data again."""
        with self._lock:
            self._dropped[unit, reason] = int(count)
            self._dropped = +self._dropped

    def warn(self, message: str, key: str | None = None) -> None:
        """Log a warning once for each `key` (the message, unless given) and keep it."""
        with self._lock:
            is_new = (key or message) not in self._warnings
            self._warnings[key or message] = message
        if is_new:
            logger.warning(message)

    def withdraw(self, key: str) -> None:
        """Forget a warning that no longer holds, and say so where it was logged."""
        with self._lock:
            message = self._warnings.pop(key, None)
        if message is not None:
            logger.info("This warning no longer holds: %s.", message.partition(". ")[0].rstrip("."))

    def dropped(self) -> dict[str, dict[str, int]]:
        """Counts by unit, then by reason."""
        counts: dict[str, dict[str, int]] = {}
        with self._lock:
            for (unit, reason), count in sorted(self._dropped.items()):
                counts.setdefault(unit, {})[reason] = count
        return counts

    def warnings(self) -> list[str]:
        with self._lock:
            return list(self._warnings.values())
