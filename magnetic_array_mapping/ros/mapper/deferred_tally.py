"""The tally of a solve whose result may yet be thrown away."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, SupportsInt

from ...common.tally import Tally, Unit


class DeferredTally(Tally):
    """Notes what it is told, for a tally that is to hear it only if the result is used."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[Callable[[Tally], None]] = []

    def drop(self, unit: Unit, reason: str, count: SupportsInt = 1) -> None:
        self._note(Tally.drop, unit=unit, reason=reason, count=count)

    def recount(self, unit: Unit, reason: str, count: int) -> None:
        self._note(Tally.recount, unit=unit, reason=reason, count=count)

    def warn(self, message: str, key: str | None = None) -> None:
        self._note(Tally.warn, message=message, key=key)

    def withdraw(self, key: str) -> None:
        self._note(Tally.withdraw, key=key)

    def _note(self, method: Callable[..., None], **arguments: Any) -> None:
        self.notes.append(partial(method, **arguments))
