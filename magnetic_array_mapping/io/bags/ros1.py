"""ROS 1 bags, format 2.0, a chunk at a time.

rosbags refuses a bag whose index was never written, and otherwise holds an entry for each message
in memory. This reads the index by chunk, and does without it after a power loss.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ...errors import MappingError
from ...poses.batch import SECOND
from .storage import MAX_CHUNK_BYTES, ChunkedStorage, Record, Topic

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I").unpack_from
_PAIR = struct.Struct("<II")
_DAMAGE = (struct.error, KeyError, ValueError)

Fields = dict[bytes, bytes]


class Ros1Storage(ChunkedStorage):
    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
        self._connections: dict[bytes, Topic] = {}
        try:
            header, start, size = self._record_at(len(MAGIC))
        except _DAMAGE:
            on_damage()
            return
        if header.get(b"encryptor"):
            raise MappingError(f"{path} is encrypted. Run rosbag decrypt on it first.")
        try:
            self._read_index(header)
        except _DAMAGE:
            on_damage()
            self._scan_from(start + size)

    def _record_at(self, offset: int) -> tuple[Fields, int, int]:
        """A record's header, and where its data start and how long they are."""
        (length,) = _LENGTH(self.read(offset, 4))
        head = self.read(offset + 4, min(length, 2**20) + 4)
        (size,) = _LENGTH(head, length)
        header = _fields(head, 0, length)
        if b"op" not in header:
            raise ValueError("not a record")
        return header, offset + 8 + length, size

    def _read_index(self, bag_header: Fields) -> None:
        (position,) = struct.unpack("<Q", bag_header[b"index_pos"])
        if not 0 < position <= self.path.stat().st_size:
            raise ValueError("no index")
        chunks = []
        for header, data in _records(self.read(position, MAX_CHUNK_BYTES)):
            if header[b"op"] == _CONNECTION:
                self._connect(header, data)
            elif header[b"op"] == _CHUNK_INFO:
                counts: Counter[Topic] = Counter()
                for connection, count in struct.iter_unpack("<4sI", data):
                    counts[self._connections[connection]] += count
                load = partial(self._load, *struct.unpack("<Q", header[b"chunk_pos"]))
                chunks.append(
                    (load, counts, _time(header[b"start_time"]), _time(header[b"end_time"]))
                )
        if (len(chunks),) != _LENGTH(bag_header[b"chunk_count"]):
            raise ValueError("the index is cut short")
        for chunk in chunks:
            if chunk[1]:
                self.add(*chunk)

    def _scan_from(self, offset: int) -> None:
        while True:
            try:
                header, start, size = self._record_at(offset)
            except _DAMAGE:
                return
            if header[b"op"] == _CHUNK:
                self.scan(partial(self._load, offset))
                if not size:
                    return
            offset = start + size

    def _load(self, offset: int) -> list[Record]:
        records: list[Record] = []
        try:
            chunk, start, size = self._record_at(offset)
            # A chunk's size is filled in when it is closed; one left open runs to the end.
            packed = self.read(start, size or MAX_CHUNK_BYTES)
            for header, data in _records(self.unpack(packed, chunk[b"compression"].decode())):
                if header[b"op"] == _CONNECTION:
                    self._connect(header, data)
                elif header[b"op"] == _MESSAGE and (
                    topic := self._connections.get(header[b"conn"])
                ):
                    records.append((_time(header[b"time"]), topic, data))
        except _DAMAGE:
            self.on_damage()
        return records

    def _connect(self, header: Fields, data: bytes) -> None:
        details = _fields(data, 0, len(data))
        topic = Topic(
            header[b"topic"].decode(),
            details[b"type"].decode().replace("/", "/msg/", 1),
            "ros1",
            details[b"message_definition"].decode(errors="replace"),
        )
        self._connections.setdefault(header[b"conn"], topic)


def _records(data: bytes) -> Iterator[tuple[Fields, bytes]]:
    offset = 0
    while offset < len(data):
        header_end = offset + 4 + _LENGTH(data, offset)[0]
        end = header_end + 4 + _LENGTH(data, header_end)[0]
        if end > len(data):
            raise ValueError("a record is cut short")
        yield _fields(data, offset + 4, header_end), data[header_end + 4 : end]
        offset = end


def _fields(data: bytes, offset: int, end: int) -> Fields:
    fields = {}
    while offset < end:
        start = offset + 4
        offset = start + _LENGTH(data, offset)[0]
        name, _, value = data[start:offset].partition(b"=")
        fields[name] = value
    return fields


def _time(data: bytes) -> int:
    seconds, nanoseconds = _PAIR.unpack(data)
    return int(seconds * SECOND + nanoseconds)
