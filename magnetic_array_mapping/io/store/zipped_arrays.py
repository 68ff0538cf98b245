"""Reads the NumPy arrays in a zip, without trusting the sizes that they state."""

from __future__ import annotations

import math
import os
import struct
import zipfile
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...common import large_arrays

_NUMBER_KINDS = "biuf"
_CHUNK_BYTES, _LEAST_MAPPED_BYTES = 2**18, 2**16
_ZIP_ENTRY = struct.Struct("<26xHH")  # ends with the lengths of the name and the extras that follow


def read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, is_fortran, dtype = npy.read_array_header_1_0(member)
        if dtype.kind not in _NUMBER_KINDS:
            raise ValueError(f"{name} does not hold numbers")
        # Checked before any memory is taken. It also means that the last byte is read, which is
        # when zipfile compares the checksum.
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"the size of {name} does not fit its shape")
        array = large_arrays.zeros(shape[::-1] if is_fortran else shape, dtype)
        as_bytes = array.reshape(-1).view(np.uint8)
        for start in range(0, len(as_bytes), _CHUNK_BYTES):
            part = as_bytes[start : start + _CHUNK_BYTES]
            part[:] = np.frombuffer(member.read(len(part)), np.uint8)
        return array.T if is_fortran else array


def mapped_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Read from the disk only where it is used. For a file that is known to be sound."""
    info, stream = archive.getinfo(name), archive.fp
    if info.compress_type != zipfile.ZIP_STORED or info.file_size < _LEAST_MAPPED_BYTES:
        return read_array(archive, name)
    assert stream is not None
    stream.seek(info.header_offset)
    stream.seek(sum(_ZIP_ENTRY.unpack(stream.read(_ZIP_ENTRY.size))), os.SEEK_CUR)
    npy.read_magic(stream)
    shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
    order: Literal["C", "F"] = "F" if is_fortran else "C"
    return np.asarray(np.memmap(stream, dtype, "r", stream.tell(), shape, order))
