"""Turns a topic's bytes into message objects. Drivers' own types take the bag's definitions."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from ...errors import MappingError
from ..messages.standard import CLOUD_TYPE, FIELD_TYPE, POSE_TYPES, READING_TYPES, TF_TYPES
from .storage import MAX_CHUNK_BYTES, ZSTD_MAGIC, Topic, decompressor

Decoder = Callable[[bytes], Any]
"""Returns None for bytes that are not a message of the topic's type."""

ENCODINGS = ("cdr", "ros1")

_IDL_SEPARATOR = "=" * 80 + "\nIDL: "
_STAMP = struct.Struct("<iI")


class _Stamp(NamedTuple):
    sec: int
    nanosec: int


def can_decode(topic: Topic) -> bool:
    return _store(topic.type_name, topic.encoding, topic.definition) is not None


def check_encoding(topic: Topic) -> None:
    if topic.encoding not in ENCODINGS:
        raise MappingError(
            f"The messages on {topic.name} have the encoding '{topic.encoding}', and only ROS's "
            "own (cdr and ros1) can be read. Record with ros2 bag record, or export the readings "
            "and the poses as CSV."
        )


def decoder_for(topic: Topic) -> Decoder:
    check_encoding(topic)
    store = _store(topic.type_name, topic.encoding, topic.definition)
    if store is None:
        raise MappingError(
            f"Topic {topic.name} cannot be decoded: the bag has no usable definition of "
            f"{topic.type_name}. Source the workspace that defines it, or record to MCAP."
        )
    is_cdr, type_name = topic.encoding == "cdr", topic.type_name
    deserialize = store.deserialize_cdr if is_cdr else store.deserialize_ros1
    if type_name == CLOUD_TYPE:
        deserialize = _RepeatedClouds(deserialize)

    def decode(data: bytes) -> Any:
        # A bag may be compressed message by message.
        unpacker = decompressor("zstd") if is_cdr and data[:4] == ZSTD_MAGIC else None
        try:
            if unpacker is not None:
                data = unpacker.decompress(data, MAX_CHUNK_BYTES)
            return deserialize(data, type_name)
        except Exception:  # generated code raises whatever the bad bytes lead to
            return None

    return decode


class _RepeatedClouds:
    """Skips the description of a cloud's fields where it repeats: that is half of a bag's cost.

    In CDR and in ROS 1 alike, the stamp is bytes 4 to 12, and only is_dense follows the data.
    """

    def __init__(self, deserialize: Callable[[bytes, str], Any]) -> None:
        self._deserialize = deserialize
        self._last: Any = None
        self._description = b""
        self._size = -1

    def __call__(self, data: bytes, type_name: str) -> Any:
        if len(data) == self._size and data.startswith(self._description, 12):
            last, start = self._last, 12 + len(self._description)
            header = SimpleNamespace(
                stamp=_Stamp(*_STAMP.unpack_from(data, 4)), frame_id=last.header.frame_id
            )
            return SimpleNamespace(
                **{**vars(last), "header": header, "data": data[start : start + len(last.data)]}
            )
        cloud = self._deserialize(data, type_name)
        start = data.rfind(struct.pack("<I", len(cloud.data)) + bytes(cloud.data)) + 4
        stamp = cloud.header.stamp
        if start > 12 and _STAMP.unpack_from(data, 4) == (stamp.sec, stamp.nanosec):
            self._last, self._description, self._size = cloud, data[12:start], len(data)
        return cloud


def nested_field_paths(topic: Topic) -> list[str]:
    """The values of input.field that lead to a MagneticField inside this topic's type."""
    if topic.definition and "MagneticField" not in topic.definition:
        return []
    store = _store(topic.type_name, topic.encoding, topic.definition)

    def below(type_name: str, depth: int) -> Iterator[str]:
        for name, child in _members(store.fielddefs, type_name):
            if child == FIELD_TYPE:
                yield name
            elif depth < 4:
                yield from (f"{name}.{path}" for path in below(child, depth + 1))

    return list(below(topic.type_name, 0)) if store else []


def _members(types: Any, type_name: str) -> Iterator[tuple[str, str]]:
    """The fields that are messages, or lists of messages, with their types."""
    from rosbags.interfaces import Nodetype

    for name, (kind, details) in types[type_name][1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, details = details[0]
        if kind == Nodetype.NAME:
            yield name, details


@lru_cache(maxsize=64)
def _store(type_name: str, encoding: str, definition: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    if encoding not in ENCODINGS:
        return None
    if type_name in TF_TYPES:
        definition = "geometry_msgs/TransformStamped[] transforms"
    elif type_name in READING_TYPES + POSE_TYPES:
        definition = ""  # these have never changed, so the bag's copy can only be worse
    for text in dict.fromkeys([definition, ""]):
        try:
            types = _parse(type_name, text) if text else {}
            _complete(types, type_name, encoding)
            store = get_typestore(Stores.EMPTY)
            store.register(types)
            store.get_msgdef(type_name)
        except Exception:  # a damaged definition, or none to be found
            continue
        return store
    return None


def _parse(type_name: str, text: str) -> Any:
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    if text.startswith(_IDL_SEPARATOR):
        parts = [part.partition("\n")[2] for part in text.split(_IDL_SEPARATOR)[1:]]
        return {name: value for part in parts for name, value in get_types_from_idl(part).items()}
    if any(line.lstrip().startswith("module ") and "{" in line for line in text.splitlines()):
        return get_types_from_idl(text)
    return get_types_from_msg(text, type_name)


def _complete(types: Any, type_name: str, encoding: str) -> None:
    """Add what the bag leaves out, from the standard types or from the sourced workspaces."""
    if type_name not in types:
        standard = _standard_types(encoding)
        if type_name in standard:
            types[type_name] = standard[type_name]
        else:
            prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
            files = [Path(prefix, "share", f"{type_name}.msg") for prefix in prefixes]
            found = [file for file in files if file.is_file()]
            types.update(_parse(type_name, found[0].read_text(encoding="utf-8")))
    for _, member in _members(types, type_name):
        _complete(types, member, encoding)


@lru_cache(maxsize=2)
def _standard_types(encoding: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    # Bags have carried their definitions since Iron.
    return get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE).fielddefs
