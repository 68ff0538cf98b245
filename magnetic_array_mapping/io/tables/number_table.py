"""Write columns of numbers as CSV, quickly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ...arrays import Floats

EXACT = "%r"  # the shortest text that reads back as the same float
_CHUNK = 8192  # rows; one format call for them all is twice as fast as numpy.savetxt


def csv_text(names: Sequence[str], formats: Sequence[str], table: Floats) -> Iterator[str]:
    """The header, then the rows of `table` in pieces."""
    yield ",".join(names) + "\n"
    row = ",".join(formats) + "\n"
    for start in range(0, len(table), _CHUNK):
        rows = table[start : start + _CHUNK]
        yield (row * len(rows)) % tuple(rows.ravel().tolist())
