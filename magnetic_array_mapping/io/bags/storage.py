"""What the readers of the container formats have in common."""

from __future__ import annotations

import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, Protocol

MAX_CHUNK_BYTES = 2**30  # unpacked; recorders write chunks of about 1 MiB
MAX_LOG_TIME = 2**62  # nanoseconds; a later one is damage, and would overflow
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    name: str
    type_name: str
    encoding: str
    """cdr or ros1, if it is one that can be decoded."""
    definition: str
    """The type's .msg or IDL text; empty if the bag has none."""


Record = tuple[int, Topic, bytes]
"""Log time in nanoseconds, topic, and serialised message."""


class Storage(Protocol):
    """One file of a bag."""

    counts: Counter[Topic]
    start: int
    end: int

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        """In order of log time."""


@dataclass(frozen=True)
class Chunk:
    start: int
    topics: frozenset[Topic]
    load: Callable[[], list[Record]]


@dataclass
class ChunkedStorage:
    """A file known as a list of chunks, of which only those that overlap in time are in memory."""

    path: Path
    on_damage: Callable[[], None]
    counts: Counter[Topic] = field(default_factory=Counter)
    start: int = 0
    end: int = 0
    chunks: list[Chunk] = field(default_factory=list)

    def add(
        self, load: Callable[[], list[Record]], counts: Counter[Topic], start: int, end: int
    ) -> None:
        self.start = min(self.start, start) if self.chunks else start
        self.end = max(self.end, end)
        self.counts.update(counts)
        self.chunks.append(Chunk(start, frozenset(counts), load))

    def scan(self, load: Callable[[], list[Record]]) -> None:
        """Add a chunk that no index describes, by reading it."""
        if records := load():
            times = [record[0] for record in records]
            self.add(load, Counter(record[1] for record in records), min(times), max(times))

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        wanted = set(topics)
        chunks = [chunk for chunk in self.chunks if chunk.topics & wanted]
        chunks.sort(key=lambda chunk: chunk.start)
        held: list[Record] = []
        for index, chunk in enumerate(chunks):
            held += [record for record in chunk.load() if record[1] in wanted]
            held.sort(key=itemgetter(0))
            due = len(held)
            if index + 1 < len(chunks):
                due = bisect_right(held, chunks[index + 1].start, key=itemgetter(0))
            yield from held[:due]
            del held[:due]

    def read(self, offset: int, size: int) -> bytes:
        """Fewer than `size` bytes where the file ends."""
        with self.path.open("rb") as file:
            left = file.seek(0, 2) - offset
            file.seek(offset)
            return file.read(max(0, min(size, left, MAX_CHUNK_BYTES)))

    def unpack(self, data: bytes, codec: str) -> bytes:
        """As much as can be had from a chunk, which may be cut short."""
        if codec in ("", "none"):
            return data
        parts, room, step = [], MAX_CHUNK_BYTES, 2**14
        try:
            unpacker = decompressor(codec)
            for start in range(0, len(data), step):
                if unpacker.eof or room <= 0:
                    break
                parts.append(unpacker.decompress(data[start : start + step], room))
                room -= len(parts[-1])
            if not unpacker.eof:
                self.on_damage()
        except MemoryError:
            raise
        except Exception:  # each codec has its own error type
            self.on_damage()
        return b"".join(parts)


def decompressor(codec: str) -> Any:
    """A streaming decompressor. lz4 and zstd come with rosbags."""
    if codec == "bz2":
        import bz2

        return bz2.BZ2Decompressor()
    if codec == "lz4":
        import lz4.frame

        return lz4.frame.LZ4FrameDecompressor()
    if codec != "zstd":
        raise ValueError(f"unknown compression {codec}")
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdDecompressor()
