"""One .db3 file, through SQLite, with a scan of its pages to fall back on where that gives up."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, islice
from pathlib import Path

import numpy as np

from .blocks import Block
from .sqlite_scan import ScannedSqlite
from .storage import MAX_LOG_TIME, Topic, numbers_of

_BLOCK_BYTES, _FIRST_ROWS, _MOST_ROWS = 2**20, 16, 8192
_DAMAGE = (sqlite3.DatabaseError, UnicodeError)


class SqliteStorage:
    def __init__(self, path: Path, on_damage: Callable[[], None], stack: ExitStack) -> None:
        self._path, self._on_damage = path, on_damage
        self._scanned: ScannedSqlite | None = None
        self._topics: dict[int, Topic] = {}
        self.counts: Counter[Topic] = Counter()
        self.start = self.end = 0
        try:
            # Immutable, so that SQLite writes nothing beside the bag.
            database = sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
            self._database = stack.enter_context(closing(database))
            self._describe()
        except _DAMAGE:
            self._scanned = scanned = ScannedSqlite(path, on_damage)
            self.counts, self.start, self.end = scanned.counts, scanned.start, scanned.end

    def _describe(self) -> None:
        query, definitions = self._database.execute, {}
        if query("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchall():
            definitions = dict(
                query("SELECT topic_type, encoded_message_definition FROM message_definitions")
            )
        for key, *names in query("SELECT id, name, type, serialization_format FROM topics"):
            self._topics[key] = Topic(*names, definitions.get(names[1], ""))  # type: ignore[call-arg]
            _expect(self._topics[key], str)
        counts = query("SELECT topic_id, COUNT(*) FROM messages GROUP BY topic_id").fetchall()
        for key, count in counts:
            if key in self._topics:
                self.counts[self._topics[key]] += count
        if counts:
            ends = [query(f"SELECT {end}(timestamp) FROM messages") for end in ("MIN", "MAX")]
            self.start, self.end = _times([end.fetchone()[0] for end in ends])

    def blocks(self, topics: Sequence[Topic]) -> Iterator[Block]:
        last_time, at_last_time = -1, 0
        if self._scanned is None:
            try:
                for block in self._selected(topics):
                    if block.times[0] < last_time or (np.diff(block.times) < 0).any():
                        raise sqlite3.DatabaseError("the index is out of order")
                    yield block
                    at_last_time *= int(block.times[-1]) == last_time
                    last_time = int(block.times[-1])
                    at_last_time += int(np.sum(block.times == last_time))
                return
            except _DAMAGE:
                self._scanned = ScannedSqlite(self._path, self._on_damage)
        known = {topic[:2]: topic for topic in topics}
        scanned = self._scanned
        scanned.adopt({own: known[own[:2]] for own in scanned.counts if own[:2] in known})
        for block in scanned.blocks(topics):  # from where SQLite gave up
            given = np.flatnonzero(block.times == last_time)[:at_last_time]
            at_last_time -= len(given)
            yield block[np.setdiff1d(np.flatnonzero(block.times >= last_time), given)]

    def _selected(self, topics: Sequence[Topic]) -> Iterator[Block]:
        numbers = numbers_of(self._topics, topics)
        left, size = sum(self.counts[topic] for topic in topics), _FIRST_ROWS
        # The limit spares SQLite a search of the rest of the file, as for /tf_static.
        cursor = self._database.execute(
            f"SELECT timestamp, topic_id, data FROM messages WHERE topic_id IN "
            f"({', '.join(map(str, numbers))}) ORDER BY timestamp LIMIT {left}"
        )
        # Flat, so that no tuple outlives its row and wakes the garbage collector.
        while cells := list(chain.from_iterable(islice(cursor, size))):
            times, keys, messages = cells[::3], cells[1::3], cells[2::3]
            _expect(messages, bytes)
            block = Block.of(_times(times), keys, messages)
            left -= len(times)
            size = min(2 * size, _MOST_ROWS, 1 + len(times) * _BLOCK_BYTES // (1 + len(block.data)))
            yield block.renumbered(numbers)
        if left:
            raise sqlite3.DatabaseError("the index has lost rows")


def _expect(values: Sequence[object], kind: type) -> None:
    if set(map(type, values)) != {kind}:
        raise sqlite3.DatabaseError("a damaged row may hold any type")


def _times(values: Sequence[int]) -> Sequence[int]:
    _expect(values, int)
    if min(values) < 0 or max(values) >= MAX_LOG_TIME:
        raise sqlite3.DatabaseError("a time is out of range")
    return values
