"""Reads an MCAP file from the front, for when its summary is missing or it is damaged."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .storage import MAX_LOG_TIME, ChunkedStorage, Record, Topic

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_PREFIX = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_CHUNK_HEAD = struct.Struct("<16xQI")
_SPAN = 2**20  # records outside chunks are read this much at a time
_DAMAGE = (struct.error, ValueError, OverflowError)


class ScannedMcap(ChunkedStorage):
    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, Topic] = {}
        size = path.stat().st_size
        start = offset = len(MAGIC)
        opcode = 0
        with path.open("rb") as file:
            while opcode != _FOOTER and offset + _PREFIX.size <= size:
                file.seek(offset)
                opcode, length = _PREFIX.unpack(file.read(_PREFIX.size))
                if not opcode:  # a power loss can leave zeros at the end
                    break
                offset += _PREFIX.size + length
                if offset - start >= _SPAN or opcode == _CHUNK:
                    self.scan(partial(self._load, start, offset - start))
                    start = offset
        if start < min(offset, size):
            self.scan(partial(self._load, start, offset - start))
        if opcode != _FOOTER or offset + len(MAGIC) > size:
            on_damage()

    def _load(self, offset: int, size: int) -> list[Record]:
        records: list[Record] = []
        try:
            self._parse(self.read(offset, size), records, in_chunk=False)
        except _DAMAGE:
            self.on_damage()
        return records

    def _parse(self, data: bytes, records: list[Record], in_chunk: bool) -> None:
        offset = 0
        while offset < len(data):
            opcode, length = _PREFIX.unpack_from(data, offset)
            start = offset + _PREFIX.size
            offset = start + length
            if opcode == _CHUNK and not in_chunk:
                self._parse(
                    self._open_chunk(data[start:offset], offset <= len(data)), records, True
                )
            elif not opcode or offset > len(data):
                raise ValueError("a record is cut short")
            elif opcode == _MESSAGE:
                channel, time = _MESSAGE_HEAD.unpack_from(data, start)
                if (topic := self._channels.get(channel)) and time < MAX_LOG_TIME:
                    records.append((time, topic, data[start + _MESSAGE_HEAD.size : offset]))
            elif opcode == _SCHEMA:
                (key,) = struct.unpack_from("<H", data, start)
                name, _, text = _strings(data, start + 2, 3)
                self._schemas.setdefault(key, (name, text))
            elif opcode == _CHANNEL:
                key, schema = struct.unpack_from("<HH", data, start)
                name, encoding = _strings(data, start + 4, 2)
                type_name, definition = self._schemas.get(schema, ("", ""))
                if encoding == "ros1":
                    type_name = type_name.replace("/", "/msg/", 1)
                self._channels.setdefault(key, Topic(name, type_name, encoding, definition))

    def _open_chunk(self, chunk: bytes, is_whole: bool) -> bytes:
        size, checksum = _CHUNK_HEAD.unpack_from(chunk)
        (codec,) = _strings(chunk, _CHUNK_HEAD.size, 1)
        content = self.unpack(chunk[_CHUNK_HEAD.size + 4 + len(codec) + 8 :], codec)[:size]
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
