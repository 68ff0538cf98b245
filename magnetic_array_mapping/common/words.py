"""Pieces of sentences."""

from __future__ import annotations

from collections.abc import Iterable


def listed(words: Iterable[object], conjunction: str = "and") -> str:
    *others, last = map(str, words)
    return f"{', '.join(others)} {conjunction} {last}" if others else last
