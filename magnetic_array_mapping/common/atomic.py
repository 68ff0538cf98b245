"""Replace a file all at once, so that a kill or a full disk leaves the old one."""

from __future__ import annotations

import contextlib
import errno
import glob
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..errors import MappingError

_ABANDONED_AFTER = 3600.0  # seconds; a younger partial file may be another process's, in use


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that becomes `path` only once the block ends and the disk has all of it."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device, such as /dev/stdout, is written to and never replaced.
            with open(path, "wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error(path, error) from error


def check_output(path: Path, overwrite: bool, how: str = "--force") -> None:
    """Refuse a file that exists unasked, or that cannot be written. Creates nothing."""
    try:
        if path.is_dir():
            raise MappingError(f"{path} is a folder. Give another name for the file.")
        if path.is_file() and not overwrite:
            raise MappingError(f"{path} exists. Write elsewhere, or replace it with {how}.")
        if path.exists() and not path.is_file():
            return  # a pipe or a device
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir():
            raise MappingError(f"{folder} is a file, where a folder is needed. Write elsewhere.")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise write_error(path, error) from error


def write_error(path: str | os.PathLike[str], error: OSError) -> MappingError:
    """The user's version of a failed write."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    advice = "Free some space, or write elsewhere" if is_full else "Check the path and permissions"
    return MappingError(f"Cannot write {path}: {error.strerror or error}. {advice}.")


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{target.name[:48]}."  # shortened, to stay a legal file name
    _remove_abandoned(target.parent, prefix)
    partial = target.with_name(f"{prefix}{uuid.uuid4().hex[:12]}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there may be no old file, or no modes on this disk
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    for partial in folder.glob(f"{glob.escape(prefix)}*.partial"):
        with contextlib.suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER:
                partial.unlink()


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power loss, on the file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
