"""Faults that the node outlives: each is logged once, and stands until its job next succeeds."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...errors import MappingError

logger = logging.getLogger("magnetic_array_mapping.node")


@dataclass
class Attempt:
    has_failed: bool = False


class Faults:
    """Written by one thread, and read by any."""

    def __init__(self) -> None:
        self._by_job: dict[str, str] = {}

    @contextmanager
    def watch(self, job: str) -> Iterator[Attempt]:
        """`job` completes "... failed"."""
        attempt = Attempt()
        try:
            yield attempt
        except Exception as error:
            attempt.has_failed = True
            is_expected = isinstance(error, MappingError)
            text = f"{job} failed. {error}" if is_expected else f"{job} failed with {error!r}."
            if without_numbers(text) != without_numbers(self._by_job.get(job, "")):
                logger.error(text, exc_info=not is_expected)
            self._by_job = {**self._without(job), job: text}
        else:
            self.withdraw(job)

    def withdraw(self, job: str) -> None:
        self._by_job = self._without(job)

    def has(self, job: str) -> bool:
        return job in self._by_job

    def latest(self) -> str:
        """The newest fault that still stands, or ""."""
        return next(reversed(self._by_job.values()), "")

    def clear(self) -> None:
        self._by_job = {}

    def _without(self, job: str) -> dict[str, str]:
        return {name: text for name, text in self._by_job.items() if name != job}


def without_numbers(text: str) -> str:
    """Messages that differ only in their counts or stamps are the same news."""
    return re.sub(r"\d+", "", text)
