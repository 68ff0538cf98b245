"""Decodes many MagneticField or Vector3Stamped messages at once, straight from their bytes."""

from __future__ import annotations

import numpy as np

from ...arrays import Ints
from ...poses.batch import SECOND
from ..messages.standard import FIELD_TYPE, FieldBatch
from .blocks import Block, values_at
from .storage import Topic

# In little-endian CDR and in ROS 1 alike, four bytes come before the stamp and the frame's name.
_HEAD = np.dtype(
    [("first", "<u2"), ("", "V2"), ("sec", "<i4"), ("nanosec", "<u4"), ("name", "<u4")]
)
_LITTLE_ENDIAN = 0x0100
_VECTOR = np.dtype([("xyz", "<f8", 3)])
_COVARIANCE_BYTES = 72
_PADDING = 3  # bytes that may follow a message


def decode_fields(block: Block, topics: list[Topic]) -> FieldBatch | None:
    """None unless all are plain and whole; they are then better decoded one at a time.

    The block's channels are indices of `topics`, which have one type and one encoding.
    """
    is_cdr, sizes = topics[0].encoding == "cdr", block.stops - block.starts
    if sizes.min() < _HEAD.itemsize:
        return None
    heads = values_at(block.data, block.starts, _HEAD)
    lengths = heads["name"].astype(np.int64)
    vector_at = _HEAD.itemsize + lengths
    if is_cdr:
        vector_at += -(vector_at - 4) % 8  # doubles are aligned, counted from the fifth byte
    spare = sizes - vector_at - _VECTOR.itemsize
    spare -= _COVARIANCE_BYTES * (topics[0].type_name == FIELD_TYPE)
    if spare.min() < 0 or spare.max() > _PADDING or heads["sec"].min() < 0:
        return None
    if is_cdr and (heads["first"] != _LITTLE_ENDIAN).any():
        return None

    try:
        frames, names = _frames(block, lengths, len(topics))
    except UnicodeDecodeError:
        return None
    return FieldBatch(
        stamps=heads["sec"].astype(np.int64) * SECOND + heads["nanosec"],
        receipts=block.times,
        topics=block.channels,
        frames=frames,
        frame_names=names,
        vectors=values_at(block.data, block.starts + vector_at, _VECTOR)["xyz"],
    )


def _frames(block: Block, lengths: Ints, topic_count: int) -> tuple[Ints, list[str]]:
    """Each message's frame, as an index into the names. Most topics keep to one frame."""
    names: list[str] = []
    frames = np.zeros(len(block), np.int64)
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        rows = np.flatnonzero(lengths == length)
        texts, channels = np.zeros(len(rows), "S1"), block.channels[rows]
        if length:
            texts = values_at(block.data, block.starts[rows] + _HEAD.itemsize, f"S{length}")
        usual = np.full(topic_count, texts[0], texts.dtype)
        usual[channels] = texts
        if texts.tobytes() == usual[channels].tobytes():
            distinct, inverse = np.unique(usual, return_inverse=True)
            inverse = inverse[channels]
        else:
            distinct, inverse = np.unique(texts, return_inverse=True)
        frames[rows] = len(names) + inverse
        names += [text.decode().lstrip("/") for text in distinct.tolist()]
    return frames, names
