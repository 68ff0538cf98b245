"""Many named arrays in one file, each with a checksum of its own and read only when asked for.

The arrays' bytes come first, then a JSON index, and last the index's length and checksum.
"""

from __future__ import annotations

import json
import os
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.atomic import atomic_write

_END = struct.Struct("<QI")


def write_arrays(file: Path, header: Any, arrays: Iterable[tuple[str, NDArray[Any]]]) -> None:
    with atomic_write(file) as stream:
        index = {}
        for name, array in arrays:
            data = array.tobytes()
            index[name] = stream.tell(), array.dtype.str, array.shape, zlib.crc32(data)
            stream.write(data)
        text = json.dumps({"header": header, "arrays": index}).encode()
        stream.write(text + _END.pack(len(text), zlib.crc32(text)))


class ArrayFile:
    """It keeps no file open. If the file is replaced meanwhile, the checksums tell."""

    def __init__(self, file: Path) -> None:
        """Raises OSError or ValueError if there is no sound index."""
        with file.open("rb") as stream:
            stop = stream.seek(-_END.size, os.SEEK_END)
            length, checksum = _END.unpack(stream.read())
            stream.seek(max(stop - length, 0))
            text = stream.read(min(length, stop))
        if zlib.crc32(text) != checksum:
            raise ValueError("the index is damaged")
        content = json.loads(text)
        self.header, self._index, self._file = content["header"], content["arrays"], file.resolve()
        self._read: dict[str, NDArray[Any] | None] = {}

    @property
    def has_shown_damage(self) -> bool:
        return any(array is None for array in self._read.values())

    def get(self, name: str) -> NDArray[Any] | None:
        """None if it is not stored, or is damaged."""
        if name in self._index and name not in self._read:
            self._read[name] = self._checked(*self._index[name])
        return self._read.get(name)

    def _checked(self, at: int, dtype: str, shape: list[int], checksum: int) -> NDArray[Any] | None:
        array = np.zeros(shape, dtype)
        try:
            with self._file.open("rb", buffering=0) as stream:
                stream.seek(at)
                stream.readinto(array.reshape(-1).data)
        except OSError:
            return None
        return array if zlib.crc32(array.reshape(-1).data) == checksum else None
