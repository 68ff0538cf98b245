"""map.answers: the sparse solver's summaries, beside the map file that they were made from.

It only saves time. Whatever is missing, stale or damaged in it is solved from the map again.
"""

from __future__ import annotations

import zlib
from pathlib import Path

from ... import __version__
from ...common.atomic import check_output
from ...common.progress import announced
from ...common.tally import logger
from ...errors import MappingError
from ...gp.solvers.sparse import SparsePosterior
from ...gp.solvers.sparse.stored import StoredPosterior, stored_arrays
from ...maps.field_map import FieldMap
from .array_file import ArrayFile, write_arrays

_WRITER = f"{__version__}, layout 2"
_CHUNK = 2**20  # bytes

Stamp = list[int]


def answers_file(map_file: Path) -> Path:
    return map_file.with_suffix(".answers")


def stamp_of(map_file: Path) -> Stamp:
    """Any write to the file changes this."""
    status = map_file.stat()
    return [status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns]


def open_answers(map_file: Path) -> ArrayFile | None:
    """None unless they are those of this very map. A copied map is compared by its checksum."""
    try:
        answers = ArrayFile(answers_file(map_file))
        header = answers.header
        is_own = header["stamp"] == stamp_of(map_file) or header["checksum"] == _checksum(map_file)
        return answers if is_own and header["writer"] == _WRITER else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_answers(field_map: FieldMap, map_file: Path, stamp: Stamp) -> None:
    """For a map that has any. `stamp` is the file's at the time that it held this map."""
    posterior = field_map.solution.posterior if field_map.is_solved else None
    posterior = posterior.solved if isinstance(posterior, StoredPosterior) else posterior
    if not isinstance(posterior, SparsePosterior):
        return
    file = answers_file(map_file)
    try:
        check_output(file, overwrite=True)
        header = {"writer": _WRITER, "stamp": stamp, "checksum": _checksum(map_file)}
        if stamp_of(map_file) == stamp:  # or a running node has saved another map meanwhile
            with announced(f"Storing the answers in {file.name}, for quick queries"):
                write_arrays(file, header, stored_arrays(posterior))
    except (MappingError, OSError) as error:
        logger.warning(f"{error} The map is whole without {file.name}, but its queries are slower.")


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as stream:
        while chunk := stream.read(_CHUNK):
            checksum = zlib.crc32(chunk, checksum)
    return checksum
