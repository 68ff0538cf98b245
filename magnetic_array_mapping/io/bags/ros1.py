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

import numpy as np

from ...arrays import Ints
from ...common.progress import Progress
from ...errors import MappingError
from ...poses.batch import SECOND
from .blocks import Block, if_filled_by, values_at
from .storage import MAX_CHUNK_BYTES, ChunkedStorage, Topic

MAGIC = b"#ROSBAG V2.0\n"
_CHUNK, _CHUNK_INFO, _CONNECTION = b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I").unpack_from
_PAIR = struct.Struct("<II")
_DAMAGE = (struct.error, KeyError, ValueError)
_MESSAGE_HEADER = 38  # bytes of the fields op, conn and time, in whichever order
_INDEX_HEAD, _ENTRY = 55, np.dtype([("time", "V8"), ("offset", "<u4")])  # of a connection's index
_FIELD_PLACES = (0, 8, 13, 17, 21, 25)  # where conn or time may begin: they take 13 and 17, op 8

Fields = dict[bytes, bytes]


class Ros1Storage(ChunkedStorage):
    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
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
                for connection, count in struct.iter_unpack("<II", data):
                    counts[self.topics[connection]] += count
                (offset,) = struct.unpack("<Q", header[b"chunk_pos"])
                index_size = _INDEX_HEAD * (len(data) // 8) + _ENTRY.itemsize * counts.total()
                load = partial(self._load, offset, index_size)
                chunks.append(
                    (load, counts, _time(header[b"start_time"]), _time(header[b"end_time"]))
                )
        if (len(chunks),) != _LENGTH(bag_header[b"chunk_count"]):
            raise ValueError("the index is cut short")
        for chunk in chunks:
            if chunk[1]:
                self.add(*chunk)

    def _scan_from(self, offset: int) -> None:
        progress, total = Progress(f"Scanning {self.path}"), self.path.stat().st_size
        while True:
            progress.update(offset, total)
            try:
                header, start, size = self._record_at(offset)
            except _DAMAGE:
                return
            if header[b"op"] == _CHUNK:
                self.scan(partial(self._load, offset))
                if not size:
                    return
            offset = start + size

    def _load(self, offset: int, index_size: int = 0) -> Block:
        """The indexes of a chunk's messages may follow it."""
        content = b""
        heads: list[int] = []
        try:
            chunk, start, size = self._record_at(offset)
            # A chunk's size is filled in when it is closed; one left open runs to the end.
            packed = self.read(start, size or MAX_CHUNK_BYTES)
            content = self.unpack(packed, chunk[b"compression"].decode())
            if indexed := _indexed_messages(content, self.read(start + size, index_size)):
                return indexed
            self._walk(content, heads)
        except _DAMAGE:
            self.on_damage()
        block = _messages(content, np.array(heads, np.int64))
        if len(block) < len(heads):
            self.on_damage()
        return block

    def _walk(self, data: bytes, messages: list[int]) -> None:
        """Notes where each message's record begins."""
        offset, end = 0, len(data)
        sizes, note = struct.Struct(f"<I{_MESSAGE_HEADER}xI").unpack_from, messages.append
        while offset < end:
            length, size = sizes(data, offset)
            if length != _MESSAGE_HEADER or data.find(b"time=", offset, offset + 42) < 0:
                header = _fields(data, offset + 4, offset + 4 + length)
                (size,) = _LENGTH(data, offset + 4 + length)
                if header[b"op"] == _CONNECTION:
                    self._connect(header, data[offset + 8 + length :][:size])
            else:
                note(offset)
            offset += 8 + length + size
        if offset > end:
            raise ValueError("a record is cut short")

    def _connect(self, header: Fields, data: bytes) -> None:
        details = _fields(data, 0, len(data))
        topic = Topic(
            header[b"topic"].decode(),
            details[b"type"].decode().replace("/", "/msg/", 1),
            "ros1",
            details[b"message_definition"].decode(errors="replace"),
        )
        self.topics.setdefault(_LENGTH(header[b"conn"])[0], topic)


def _messages(data: bytes, records: Ints) -> Block:
    """From the offsets of their records. Those that are cut short or damaged are left out."""
    places = {}
    for name in (b"conn=", b"time="):
        places[name] = np.full(len(records), -1)
        first = data.find(name, records[0], records[0] + 42) - records[0] - 8 if len(records) else 0
        for place in sorted(_FIELD_PLACES, key=lambda place: place != first):
            if (left := np.flatnonzero(places[name] < 0)).size:
                is_there = values_at(data, records[left] + 8 + place, "S5") == name
                places[name][left[is_there]] = 13 + place
    is_message = (places[b"conn="] >= 0) & (places[b"time="] >= 0)
    times = values_at(data, records + np.abs(places[b"time="]), "<u4,<u4")
    starts = records + 8 + _MESSAGE_HEADER
    block = Block(
        times["f0"].astype(np.int64) * SECOND + times["f1"],
        values_at(data, records + np.abs(places[b"conn="]), "<u4").astype(np.int64),
        starts,
        starts + values_at(data, starts - 4, "<u4"),
        data,
    )
    return block.where(is_message & (block.stops <= len(data)))


def _indexed_messages(data: bytes, indexes: bytes) -> Block | None:
    """Much quicker than a walk. None unless the indexed messages make up exactly all of `data`."""
    try:
        entries = np.frombuffer(b"".join(body for _, body in _records(indexes)), _ENTRY)
    except _DAMAGE:
        return None
    return if_filled_by(data, entries["offset"].astype(np.int64), _MESSAGE_HEADER + 8, _messages)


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
