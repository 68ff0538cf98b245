"""The message records of an MCAP chunk, as a block."""

from __future__ import annotations

import struct

import numpy as np

from ...arrays import Ints
from .blocks import Block, if_filled_by, values_at
from .storage import MAX_LOG_TIME

MESSAGE = 5
PREFIX = struct.Struct("<BQ")  # of every record: its opcode and its length
_HEAD = np.dtype(
    {"names": ["size", "channel", "time"], "formats": ["<u8", "<u2", "<u8"], "offsets": [1, 9, 15]}
)
_DATA = 31  # bytes from the start of a message's record to the message
_ENTRIES = 15  # bytes from the start of an index's record to its pairs of time and offset


def messages_at(data: bytes, records: Ints) -> Block:
    """From the offsets of their records. Those that are not whole are left out."""
    records = records[records + _DATA <= len(data)]
    heads = values_at(data, records, _HEAD)
    stops = records + PREFIX.size + np.minimum(heads["size"], len(data)).astype(np.int64)
    times, channels = heads["time"].astype(np.int64), heads["channel"].astype(np.int64)
    block = Block(times, channels, records + _DATA, stops, data)
    is_whole = (stops <= len(data)) & (block.starts <= stops)
    return block.where(is_whole & (heads["time"] < MAX_LOG_TIME))


def indexed_messages(data: bytes, indexes: bytes) -> Block | None:
    """Much quicker than a walk. None unless the indexed messages make up exactly all of `data`."""
    entries, offset = [], 0
    while offset + _ENTRIES <= len(indexes):
        end = offset + PREFIX.size + PREFIX.unpack_from(indexes, offset)[1]
        entries.append(indexes[offset + _ENTRIES : end])
        offset = end
    pairs = b"".join(entries)
    records = np.frombuffer(pairs, "<i8", len(pairs) // 8)[1::2]
    block = if_filled_by(data, records, _DATA, messages_at)
    return block if block and (values_at(data, records, "u1") == MESSAGE).all() else None
