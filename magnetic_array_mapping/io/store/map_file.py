"""The stored map: a zip of one JSON header and NumPy arrays. docs/formats.md describes it."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ... import __version__
from ...common.atomic import atomic_write
from ...common.progress import announced
from ...errors import MappingError
from ...limits import MAX_MAP_BYTES, MAX_PACKED_MAP_BYTES
from ...maps.field_map import FieldMap
from . import map_state
from .answers_file import open_answers, stamp_of, write_answers
from .array_file import ArrayFile
from .zipped_arrays import mapped_array, read_array

MAP_NAME = "map.npz"
FORMAT, VERSION = "magnetic_array_mapping", 3
_HEADER_NAME = "header.json"
_MAX_HEADER_BYTES = 16 * 2**20


def is_map(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a map's folder or its file, by name alone."""
    file = map_file(path)
    return file.suffix == ".npz" and file.is_file()


@announced("Writing the map")
def write_map(field_map: FieldMap, file: Path) -> None:
    state, arrays = map_state.pack(field_map)
    size = sum(array.nbytes for array in arrays.values())
    header = {"format": FORMAT, "version": VERSION, "writer": __version__}
    text = json.dumps({**header, "arrays": list(arrays), "map": state})
    _check_size(file, size + len(text) + 1024 * len(arrays), MAX_MAP_BYTES)  # arrays have headers
    # Not compressed: floats barely shrink, and deflating takes ten times as long as writing.
    with atomic_write(file) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER_NAME), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array), version=(1, 0), allow_pickle=False)


def load_map(directory: str | os.PathLike[str]) -> FieldMap:
    """The map that `magmap build`, the node or `save_map` wrote to `directory`."""
    file = _existing(directory)
    return _read_map(file, open_answers(file))


@contextmanager
def map_to_ask(directory: str | os.PathLike[str]) -> Iterator[FieldMap]:
    """For a command that asks a map and ends. Where the stored answers serve, the rest of the map
    is not read, and if they do not serve, they are made again afterwards."""
    file = _existing(directory)
    stamp, answers = stamp_of(file), open_answers(file)
    field_map = _read_map(file, answers, is_lazy=answers is not None)
    yield field_map.solved()
    if answers is None or answers.has_shown_damage:
        write_answers(field_map, file, stamp)


def _existing(directory: str | os.PathLike[str]) -> Path:
    file = map_file(directory)
    if not file.is_file():
        raise MappingError(
            f"There is no map at {directory}. Give the folder that holds {MAP_NAME}, as written by "
            "magmap build or the node."
        )
    return file


@announced("Opening the map")
def _read_map(file: Path, answers: ArrayFile | None, is_lazy: bool = False) -> FieldMap:
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            is_packed = size > file.stat().st_size
            _check_size(file, size, MAX_PACKED_MAP_BYTES if is_packed else MAX_MAP_BYTES)
            header = _read_header(archive, file)
            read = mapped_array if is_lazy else read_array
            arrays = {name: read(archive, f"{name}.npy") for name in header["arrays"]}
    except PermissionError as error:
        raise MappingError(f"Cannot read {file}. Check its permissions.") from error
    except (MappingError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen types on damaged bytes
        raise _damaged(file, error) from error
    try:
        return map_state.unpack(header["map"], arrays, answers)
    except (MappingError, KeyError) as error:
        raise _damaged(file, error) from error


def map_file(path: str | os.PathLike[str]) -> Path:
    given = Path(path).expanduser()
    return given if given.is_file() else given / MAP_NAME


def _check_size(file: Path, size: int, limit: int) -> None:
    if size > limit:
        raise MappingError(
            f"The map {file} takes {size / 2**30:.1f} GiB, and the limit is "
            f"{limit / 2**30:g} GiB. Raise keyframe.distance, or map the site in parts."
        )


def _read_header(archive: zipfile.ZipFile, file: Path) -> dict[str, Any]:
    if archive.getinfo(_HEADER_NAME).file_size > _MAX_HEADER_BYTES:
        raise ValueError(f"its header is larger than {_MAX_HEADER_BYTES // 2**20} MiB")
    with archive.open(_HEADER_NAME) as member:
        header = json.loads(member.read(_MAX_HEADER_BYTES))
    if header["format"] != FORMAT:
        raise ValueError("another program wrote it")
    if header["version"] > VERSION:
        raise MappingError(
            f"{file} has format version {header['version']}, which is newer than this program "
            f"reads ({VERSION}). Upgrade magnetic_array_mapping."
        )
    if header["version"] not in range(1, VERSION + 1):
        raise ValueError(f"there is no format version {header['version']}")
    return header


def _damaged(file: Path, error: Exception) -> MappingError:
    cause = str(error).rstrip(".")[:200] or type(error).__name__
    return MappingError(
        f"{file} is damaged or is not a magnetic map ({cause}). Restore it from a copy, or build "
        "it again."
    )
