"""Reads the rows of a damaged .db3 file straight from its leaf pages.

SQLite finds rows through a tree whose inner pages are often the last to be written, so it gives up
on a cut file while nearly all rows are still there.
The layout is that of sqlite.org/fileformat.html.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ...common.progress import Progress
from .blocks import Block
from .storage import MAX_LOG_TIME, Chunk, ChunkedStorage, Topic

MAGIC = b"SQLite format 3\x00"
_TABLE_LEAF = 13
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_SPAN = 2**20


class ScannedSqlite(ChunkedStorage):
    """Rows are told apart by their columns' types, since a leaf does not name its table."""

    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
        on_damage()
        head = self.read(0, 100).ljust(100, b"\0")
        stated = int.from_bytes(head[16:18], "big")
        self._page_size = 65536 if stated == 1 else stated
        if self._page_size < 512 or _SPAN % self._page_size:
            return
        self._usable = self._page_size - head[20]
        spans = range(0, path.stat().st_size, _SPAN)
        names, definitions = {}, {}
        progress = Progress(f"Scanning {path}")
        for offset in spans:
            progress.update(offset, 2 * spans.stop)
            for key, row in self._rows(offset):
                if len(row) >= 4 and row[0] is None and all(isinstance(v, str) for v in row[1:]):
                    if row[2] in ("ros2msg", "ros2idl"):
                        definitions[row[1]] = row[3]
                    elif "/" in row[2]:
                        names[key] = row[1:4]
        for key, (name, type_name, encoding) in names.items():
            self.topics[key] = Topic(name, type_name, encoding, definitions.get(type_name, ""))
        for offset in spans:
            progress.update(spans.stop + offset, 2 * spans.stop)
            self.scan(partial(self._load, offset))

    def adopt(self, topics: dict[Topic, Topic]) -> None:
        """Know some of its topics as these, whose definitions were read before the damage."""
        self.topics = {key: topics.get(own, own) for key, own in self.topics.items()}
        self.chunks = [
            Chunk(chunk.start, frozenset(topics.get(own, own) for own in chunk.topics), chunk.load)
            for chunk in self.chunks
        ]

    def _load(self, offset: int) -> Block:
        rows = [
            row
            for _, row in self._rows(offset)
            if [type(value) for value in row[1:]] == [int, int, bytes]
            and row[1] in self.topics
            and 0 <= row[2] < MAX_LOG_TIME
        ]
        return Block.of(*([row[column] for row in rows] for column in (2, 1, 3)))

    def _rows(self, offset: int) -> Iterator[tuple[int, list[Any]]]:
        span = self.read(offset, _SPAN)
        for start in range(0, len(span) - self._page_size + 1, self._page_size):
            if span[start] != _TABLE_LEAF:
                continue
            page = span[start : start + self._page_size]
            count = min(int.from_bytes(page[3:5], "big"), self._page_size // 6)
            for cell in struct.unpack_from(f">{count}H", page, 8):
                try:
                    size, cell = _varint(page, cell)
                    key, cell = _varint(page, cell)
                    yield key, _columns(self._payload(page, cell, size))
                except (IndexError, ValueError):
                    continue

    def _payload(self, page: bytes, start: int, size: int) -> bytes:
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return page[start : start + size]
        local = least + (size - least) % (self._usable - 4)
        local = local if local <= most else least
        parts, link = [page[start : start + local]], page[start + local : start + local + 4]
        visited = {0}
        for _ in range(local, size, self._usable - 4):
            number = int.from_bytes(link, "big")
            if number in visited:
                raise ValueError("the row's other pages are lost")
            visited.add(number)
            overflow = self.read((number - 1) * self._page_size, self._usable)
            link = overflow[:4]
            parts.append(overflow[4:])
        return b"".join(parts)[:size]


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9


def _columns(payload: bytes) -> list[Any]:
    header_size, offset = _varint(payload, 0)
    start = header_size
    columns: list[Any] = []
    while offset < header_size:
        kind, offset = _varint(payload, offset)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_SIZES.get(kind, 8 * (kind == 7))
        value = payload[start : start + size]
        start += size
        if len(value) < size:
            raise ValueError("the row is cut short")
        if kind >= 12:
            columns.append(value.decode() if kind % 2 else value)
        elif kind in _INTEGER_SIZES:
            columns.append(int.from_bytes(value, "big", signed=True))
        else:
            columns.append(kind - 8 if kind in (8, 9) else None)
    return columns
