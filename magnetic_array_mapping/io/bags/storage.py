"""What the readers of the container formats have in common."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...errors import MappingError
from .blocks import Block, merged

MAX_CHUNK_BYTES = 2**30  # unpacked; recorders write chunks of about 1 MiB
MAX_LOG_TIME = 2**62  # nanoseconds; a later one is damage, and would overflow
LEAST_ROSBAGS = "0.11.9"  # as in setup.py, which colcon does not enforce
INSTALL_ROSBAGS = f"pip install --upgrade 'rosbags>={LEAST_ROSBAGS}'"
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

    def blocks(self, topics: Sequence[Topic]) -> Iterator[Block]:
        """In order of log time, with each topic's index in `topics` as its channel."""


def records_of(
    blocks: Callable[[Sequence[Topic]], Iterator[Block]], topics: Collection[Topic]
) -> Iterator[Record]:
    listed = list(topics)
    for block in blocks(listed):
        for time, channel, data in block.messages():
            yield time, listed[channel], data


def numbers_of(own: dict[int, Topic], topics: Sequence[Topic]) -> dict[int, int]:
    """From a file's own numbers for its topics to their indices in `topics`."""
    indices = {topic: index for index, topic in enumerate(topics)}
    return {key: indices[topic] for key, topic in own.items() if topic in indices}


@dataclass(frozen=True)
class Chunk:
    start: int
    topics: frozenset[Topic]
    load: Callable[[], Block]
    """Its messages in any order, with the file's own numbers as channels."""


@dataclass
class ChunkedStorage:
    """A file known as a list of chunks, of which only those that overlap in time are in memory."""

    path: Path
    on_damage: Callable[[], None]
    counts: Counter[Topic] = field(default_factory=Counter)
    start: int = 0
    end: int = 0
    chunks: list[Chunk] = field(default_factory=list)
    topics: dict[int, Topic] = field(default_factory=dict)

    def add(self, load: Callable[[], Block], counts: Counter[Topic], start: int, end: int) -> None:
        self.start = min(self.start, start) if self.chunks else start
        self.end = max(self.end, end)
        self.counts.update(counts)
        self.chunks.append(Chunk(start, frozenset(counts), load))

    def scan(self, load: Callable[[], Block]) -> None:
        """Add a chunk that no index describes, by reading it."""
        block = load()
        block = block[np.isin(block.channels, list(self.topics))]
        counts: Counter[Topic] = Counter()
        for key, count in zip(*np.unique(block.channels, return_counts=True), strict=True):
            counts[self.topics[key]] += int(count)
        if counts:
            self.add(load, counts, int(block.times.min()), int(block.times.max()))

    def blocks(self, topics: Sequence[Topic]) -> Iterator[Block]:
        def loaded(chunk: Chunk) -> Iterator[Block]:
            yield chunk.load().renumbered(numbers_of(self.topics, topics)).in_order()

        chunks = [chunk for chunk in self.chunks if not chunk.topics.isdisjoint(topics)]
        return merged((chunk.start, loaded(chunk)) for chunk in chunks)

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        return records_of(self.blocks, topics)

    def read(self, offset: int, size: int) -> bytes:
        """Fewer than `size` bytes where the file ends."""
        with self.path.open("rb") as file:
            left = file.seek(0, 2) - offset
            if left <= 0:
                return b""
            file.seek(offset)
            return file.read(min(size, left, MAX_CHUNK_BYTES))

    def unpack(self, data: bytes, codec: str) -> bytes:
        """As much as can be had from a chunk, which may be cut short."""
        if codec in ("", "none"):
            return data
        parts, room, step = [], MAX_CHUNK_BYTES, 2**14
        unpacker = decompressor(codec)
        try:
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
    """A streaming decompressor. Raises ValueError for a name that is none."""
    try:
        return _decompressor(codec)
    except ImportError as error:
        raise MappingError(
            f"The bag is compressed with {codec}, and Python cannot unpack that here ({error}). "
            f"lz4 and zstd come with rosbags: {INSTALL_ROSBAGS}"
        ) from None


def _decompressor(codec: str) -> Any:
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
