"""MCAP files, a chunk at a time: by their summary, or from the front where that is lost.

rosbags makes several objects of each message, which takes longer than all else that we do with it.
The layout is that of mcap.dev/spec.
"""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ...common.progress import Progress
from ...moved import former_names
from .blocks import Block, joined
from .mcap_messages import MESSAGE, PREFIX, indexed_messages, messages_at
from .storage import MAX_LOG_TIME, Chunk, ChunkedStorage, Topic

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 6, 8, 11
_FOOTER_RECORD = struct.Struct("<BQQQI8s")
_CHUNK_HEAD = struct.Struct("<16xQI")
_CHUNK_PLACE = struct.Struct("<QQQQI")
_TOTALS = struct.Struct("<Q18xQQI")
_SPAN = 2**20  # records outside chunks are read this much at a time
_DAMAGE = (struct.error, ValueError, OverflowError, KeyError)


class McapStorage(ChunkedStorage):
    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
        self._schemas: dict[int, tuple[str, str]] = {}
        try:
            self._read_summary()
        except _DAMAGE:  # or a writer that leaves the summary out, which is no fault
            self._schemas, self.topics = {}, {}
            self._scan()

    def _read_summary(self) -> None:
        end = self.path.stat().st_size - _FOOTER_RECORD.size
        footer = self.read(max(end, 0), _FOOTER_RECORD.size)
        opcode, _, start, _, checksum, magic = _FOOTER_RECORD.unpack(footer)
        if (opcode, magic) != (_FOOTER, MAGIC) or not 0 < start < end:
            raise ValueError("no summary")
        summary = self.read(start, end - start)
        if checksum and checksum != zlib.crc32(footer[:25], zlib.crc32(summary)):
            raise ValueError("the summary's checksum is wrong")
        records: dict[int, list[bytes]] = {_CHUNK_INDEX: [], _STATISTICS: []}
        self._walk(summary, [], lambda opcode, body: records.setdefault(opcode, []).append(body))
        (totals,) = records[_STATISTICS]
        total, first, last, size = _TOTALS.unpack_from(totals)
        counts: Counter[Topic] = Counter()
        for channel, count in struct.iter_unpack("<HQ", totals[_TOTALS.size :][:size]):
            counts[self.topics[channel]] += count
        chunks = list(map(self._indexed_chunk, records[_CHUNK_INDEX]))
        is_whole = counts.total() == total and all(topic.type_name for topic in counts)
        if not (chunks and is_whole and first <= last < MAX_LOG_TIME):
            raise ValueError("the summary does not describe the messages")
        self.chunks, self.counts, self.start, self.end = chunks, +counts, first, last

    def _indexed_chunk(self, index: bytes) -> Chunk:
        start, _, offset, length, size = _CHUNK_PLACE.unpack_from(index)
        listed = [key for key, _ in struct.iter_unpack("<HQ", index[_CHUNK_PLACE.size :][:size])]
        topics = frozenset(self.topics[key] for key in listed or self.topics)
        (index_length,) = struct.unpack_from("<Q", index, _CHUNK_PLACE.size + size)
        load = partial(self._load, offset, length, index_length)
        return Chunk(min(start, MAX_LOG_TIME), topics, load)

    def _scan(self) -> None:
        size, progress = self.path.stat().st_size, Progress(f"Scanning {self.path}")
        start = offset = len(MAGIC)
        opcode = 0
        with self.path.open("rb") as file:
            while opcode != _FOOTER and offset + PREFIX.size <= size:
                file.seek(offset)
                opcode, length = PREFIX.unpack(file.read(PREFIX.size))
                if not opcode:  # a power loss can leave zeros at the end
                    break
                offset += PREFIX.size + length
                if offset - start >= _SPAN or opcode == _CHUNK:
                    self.scan(partial(self._load, start, offset - start))
                    progress.update(start, size)
                    start = offset
        if start < min(offset, size):
            self.scan(partial(self._load, start, offset - start))
        if opcode != _FOOTER or offset + len(MAGIC) > size:
            self.on_damage()

    def _load(self, offset: int, size: int, index_size: int = 0) -> Block:
        """The indexes of a chunk's messages may follow it."""
        blocks: list[Block] = []
        data = self.read(offset, size)

        def open_chunk(opcode: int, body: bytes) -> None:
            if opcode == _CHUNK:
                content = self._content(body)
                indexed = indexed_messages(content, self.read(offset + size, index_size))
                blocks.append(indexed or self._messages(content, None))

        blocks.insert(0, self._messages(data, open_chunk))
        return joined([block for block in blocks if len(block)] or blocks[:1])

    def _messages(self, data: bytes, handle: Callable[[int, bytes], None] | None) -> Block:
        """Those that are whole, and stand before any damage."""
        found: list[int] = []
        try:
            self._walk(data, found, handle)
        except _DAMAGE:
            self.on_damage()
        return messages_at(data, np.array(found, np.int64))

    def _walk(
        self, data: bytes, messages: list[int], handle: Callable[[int, bytes], None] | None
    ) -> None:
        """Notes where each message begins, and gives `handle` the records that it does not know."""
        offset, end = 0, len(data)
        unpack, note = PREFIX.unpack_from, messages.append  # this loop is the reader's hottest
        while offset < end:
            opcode, length = unpack(data, offset)
            if opcode == MESSAGE:
                note(offset)
            elif not opcode:
                raise ValueError("zeros, where a record should be")
            else:
                body = data[offset + PREFIX.size : offset + PREFIX.size + length]
                if opcode in (_SCHEMA, _CHANNEL) and len(body) == length:
                    self._describe(opcode, body)
                elif handle is not None:
                    handle(opcode, body)
            offset += 9 + length
        if offset > end:
            raise ValueError("a record is cut short")

    def _describe(self, opcode: int, body: bytes) -> None:
        key, schema = struct.unpack_from("<HH", body)
        if opcode == _SCHEMA:
            name, _, text = _strings(body, 2, 3)
            self._schemas.setdefault(key, (name, text))
            return
        name, encoding = _strings(body, 4, 2)
        type_name, definition = self._schemas.get(schema, ("", ""))
        if encoding == "ros1":
            type_name = type_name.replace("/", "/msg/", 1)
        self.topics.setdefault(key, Topic(name, type_name, encoding, definition))

    def _content(self, chunk: bytes) -> bytes:
        size, checksum = _CHUNK_HEAD.unpack_from(chunk)
        (codec,) = _strings(chunk, _CHUNK_HEAD.size, 1)
        start = _CHUNK_HEAD.size + 4 + len(codec) + 8
        is_whole = len(chunk) >= start + struct.unpack_from("<Q", chunk, start - 8)[0]
        content = self.unpack(chunk[start:], codec)[:size]
        if is_whole and checksum and zlib.crc32(content) != checksum:
            raise ValueError("a chunk's checksum is wrong")
        return content


def _strings(data: bytes, offset: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        start = offset + 4
        offset = start + struct.unpack_from("<I", data, offset)[0]
        strings.append(data[start:offset].decode(errors="replace"))
    return strings


__getattr__ = former_names(__name__)
