"""A tally for a trial reading, whose warnings are printed with its summary or not at all."""

from __future__ import annotations

from ..common.tally import Tally


class QuietTally(Tally):
    def warn(self, message: str, key: str | None = None) -> None:
        self._warnings[key or message] = message
