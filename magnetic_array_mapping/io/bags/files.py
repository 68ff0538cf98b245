"""Finds the files of a bag, and opens each by what it holds."""

from __future__ import annotations

import os
import re
import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ...common.progress import Progress
from ...common.tally import Tally
from ...errors import MappingError
from ...survey.grouping import natural_key
from . import mcap_scan, ros1, sqlite_scan
from .sqlite import SqliteStorage
from .storage import ZSTD_MAGIC, Storage, decompressor

_BAG_NAME = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)
_METADATA = "metadata.yaml"
_BLOCK = 2**20


def is_bag(path: str | os.PathLike[str]) -> bool:
    """A bag's folder, its metadata.yaml, or one of its files, whether or not it is intact."""
    path = Path(path).expanduser()
    if path.is_dir():
        return (path / _METADATA).is_file() or bool(_files_in(path))
    if _BAG_NAME.fullmatch(path.name) or path.name == _METADATA:
        return True
    return path.is_file() and _head(path).startswith(
        (mcap_scan.MAGIC, b"#ROSBAG", sqlite_scan.MAGIC)
    )


def bag_files(path: Path, tally: Tally) -> list[Path]:
    """The files speak for themselves, so metadata.yaml only tells which of them are missing."""
    if not path.exists():
        raise MappingError(f"There is no bag at {path}. Check the path.")
    if path.name == _METADATA:
        path = path.parent
    if not path.is_dir():
        return [path]
    files = _files_in(path)
    if not files:
        raise MappingError(f"{path} holds no .mcap, .db3 or .bag file. Give a bag's own folder.")
    if (path / _METADATA).is_file():
        with (path / _METADATA).open(errors="replace") as metadata:
            listed = re.findall(
                r"- ['\"]?(?:\S*/)?([^\s/]+\.(?:mcap|db3))\S*\n", metadata.read(2**24)
            )
        present = {file.name.removesuffix(".zstd") for file in files}
        if missing := [name for name in listed if not any(own.endswith(name) for own in present)]:
            tally.warn(f"{path} lacks {', '.join(missing)}, which its {_METADATA} lists.")
    elif any(".bag" not in file.suffixes for file in files):
        tally.warn(
            f"{path} has no {_METADATA}, so the recording may have been cut short. All that is "
            "readable is used."
        )
    return files


def open_storage(path: Path, tally: Tally, stack: ExitStack) -> Storage | None:
    """None for a file that ends before it has begun. `stack` closes it."""

    def on_damage() -> None:
        tally.warn(f"{path} is cut short or damaged. All that is readable is used.")

    file = path
    if _head(file).startswith(ZSTD_MAGIC):
        file = _scratch(stack) / Path(path.stem).name
        if not _unpack(path, file):
            on_damage()
    head = _head(file)
    if head.startswith(ros1.MAGIC):
        return ros1.Ros1Storage(file, on_damage)
    if head.startswith(mcap_scan.MAGIC):
        return mcap_scan.McapStorage(file, on_damage)
    if head.startswith(sqlite_scan.MAGIC):
        return SqliteStorage(_with_write_ahead_log(file, tally, stack), on_damage, stack)
    if len(head) < len(sqlite_scan.MAGIC) or not any(head):
        on_damage()
        return None
    raise MappingError(f"{path} is not an MCAP file, a sqlite3 bag or a ROS 1 bag of format 2.0.")


def _files_in(folder: Path) -> list[Path]:
    names = {file.name for file in folder.iterdir() if _BAG_NAME.fullmatch(file.name)}
    # Both exist if the recorder died while compressing; "._" files are macOS's own.
    names = {
        n for n in names if not n.startswith("._") and not (n.endswith(".zstd") and n[:-5] in names)
    }
    return [folder / name for name in sorted(names, key=natural_key) if (folder / name).is_file()]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _scratch(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="magmap-")))


def _unpack(source: Path, target: Path) -> bool:
    """Whether the whole of `source` could be unpacked."""
    unpacker = decompressor("zstd")
    progress, size = Progress(f"Unpacking {source}"), source.stat().st_size
    with source.open("rb") as packed, target.open("wb") as plain:
        while True:
            progress.update(packed.tell(), size)
            if unpacker.eof:  # another zstd frame may follow
                data = unpacker.unused_data or packed.read(_BLOCK)
                if not data:
                    return True
                unpacker = decompressor("zstd")
            elif not unpacker.needs_input:
                data = b""
            elif not (data := packed.read(_BLOCK)):
                return False
            try:
                block = unpacker.decompress(data, _BLOCK)
            except Exception:  # the codec's own error type
                return False
            plain.write(block)


def _with_write_ahead_log(file: Path, tally: Tally, stack: ExitStack) -> Path:
    """The last messages before a crash are in the -wal file. They are merged into a copy."""
    log = file.with_name(file.name + "-wal")
    if not log.is_file() or not log.stat().st_size:
        return file
    tally.warn(
        f"{file} was not closed, so the recording was cut short. All that is readable is used."
    )
    copy = _scratch(stack) / "bag.db3"
    shutil.copyfile(file, copy)
    shutil.copyfile(log, f"{copy}-wal")
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return copy
