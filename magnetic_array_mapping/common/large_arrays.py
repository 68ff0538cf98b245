"""Arrays that go to a temporary file when they are large, so that they need not fit in memory."""

from __future__ import annotations

import math
import os
import tempfile
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import MappingError

MOST_IN_MEMORY = 200 * 2**20  # bytes: no array of a survey of three million readings is larger
_ON_DISK = "/var/tmp"  # /tmp is itself in memory on many systems


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """The file has no name, and is gone with the array."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= MOST_IN_MEMORY:
        return np.zeros(shape, dtype)
    usual = _ON_DISK if os.access(_ON_DISK, os.W_OK) else tempfile.gettempdir()
    folder = os.environ.get("TMPDIR") or usual
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            if hasattr(os, "posix_fallocate"):  # else a full disk ends the process at some write
                os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
    except OSError as error:
        raise MappingError(
            f"A map this large is kept on disk, but {folder} cannot take {size / 1e9:.1f} GB more "
            f"({error.strerror}). Free some space, or set TMPDIR to another folder."
        ) from error
