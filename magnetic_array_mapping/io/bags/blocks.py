"""Messages in bulk, as arrays that point into one buffer, so that none costs a Python object."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Bools, Ints


@dataclass(frozen=True)
class Block:
    times: Ints
    """Log times in nanoseconds."""
    channels: Ints
    """A number for each message's topic."""
    starts: Ints
    stops: Ints
    data: bytes

    @classmethod
    def of(cls, times: Sequence[int], channels: Any, messages: Sequence[bytes]) -> Block:
        edges = np.r_[0, np.cumsum(np.fromiter(map(len, messages), np.int64, len(messages)))]
        times_and_channels = np.array(times, np.int64), np.array(channels, np.int64)
        return cls(*times_and_channels, edges[:-1], edges[1:], b"".join(messages))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Block:
        columns = (self.times, self.channels, self.starts, self.stops)
        times, channels, starts, stops = (column[rows] for column in columns)
        return Block(times, channels, starts, stops, self.data)

    def messages(self) -> Iterator[tuple[int, int, bytes]]:
        """Log time, channel and bytes."""
        columns = (self.times, self.channels, self.starts, self.stops)
        for time, channel, start, stop in zip(*(each.tolist() for each in columns), strict=True):
            yield time, channel, self.data[start:stop]

    def renumbered(self, numbers: dict[int, int]) -> Block:
        """Only the channels in `numbers`, each with its new number."""
        if not numbers:
            return self[:0]
        old, new = np.array(sorted(numbers.items()), np.int64).T
        places = np.searchsorted(old[:-1], self.channels)
        block = Block(self.times, new[places], self.starts, self.stops, self.data)
        return block.where(old[places] == self.channels)

    def where(self, is_kept: Bools) -> Block:
        return self if is_kept.all() else self[is_kept]

    def in_order(self) -> Block:
        is_sorted = (self.times[1:] >= self.times[:-1]).all()
        return self if is_sorted else self[np.argsort(self.times, kind="stable")]


def values_at(data: bytes, offsets: Ints, dtype: Any) -> Any:
    """One value of `dtype` from each offset, which need not be aligned."""
    dtype = np.dtype(dtype)
    count = max(len(data) - dtype.itemsize + 1, 0)
    everywhere = np.ndarray((count,), f"V{dtype.itemsize}", data, strides=(1,))
    return everywhere[offsets].view(dtype)


def if_filled_by(
    data: bytes, records: Ints, head_size: int, read: Callable[[bytes, Ints], Block]
) -> Block | None:
    """The messages at the offsets that an index gives. None unless they make up all of `data`."""
    records = np.sort(records)
    if not len(records) or records[0] != 0 or records[-1] > len(data) - head_size:
        return None
    block = read(data, records)
    return block if np.array_equal(block.stops, np.r_[records[1:], len(data)]) else None


def joined(blocks: Sequence[Block]) -> Block:
    """None of them may be empty."""
    if len(blocks) == 1:
        return blocks[0]
    spans = [(int(block.starts.min()), int(block.stops.max())) for block in blocks]
    parts = [memoryview(block.data)[a:b] for block, (a, b) in zip(blocks, spans, strict=True)]
    moves = np.cumsum([0, *map(len, parts[:-1])]) - [start for start, _ in spans]
    shifts = np.repeat(moves, [len(block) for block in blocks])
    return Block(
        np.concatenate([block.times for block in blocks]),
        np.concatenate([block.channels for block in blocks]),
        np.concatenate([block.starts for block in blocks]) + shifts,
        np.concatenate([block.stops for block in blocks]) + shifts,
        b"".join(parts),
    )


def merged(sources: Iterable[tuple[int, Iterator[Block]]]) -> Iterator[Block]:
    """One stream in order of log time, from several that each are, with the time of their start.

    A source is read only once the stream has reached it, so only those that overlap are in memory.
    """
    heap = [(start, number, blocks) for number, (start, blocks) in enumerate(sources)]
    heapq.heapify(heap)
    held: list[Block] = []
    while heap:
        reached, number, blocks = heapq.heappop(heap)
        if (block := next(blocks, None)) is not None:
            held.append(block)
            heapq.heappush(heap, (int(block.times[-1]) if len(block) else reached, number, blocks))
        cuts = [np.searchsorted(b.times, heap[0][0], "right") if heap else len(b) for b in held]
        due = [block[:cut] for block, cut in zip(held, cuts, strict=True) if cut]
        held = [block[cut:] for block, cut in zip(held, cuts, strict=True) if cut < len(block)]
        if due:
            yield due[0] if len(due) == 1 else joined(due).in_order()
