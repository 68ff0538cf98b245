"""Text files in whatever encoding they were saved, read in bounded blocks of lines."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ..common.progress import Progress
from ..errors import MappingError
from ..limits import MAX_LINE_BYTES

_SNIFFED_BYTES = 2**16
_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive. Save or unpack it as plain text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"\x1f\x8b": "compressed. Unpack it with gunzip",
}


@contextmanager
def open_text(path: Path, encoding: str | None = None, legacy: str = "cp1252") -> Iterator[TextIO]:
    """Bytes that cannot be decoded become U+FFFD. Unmarked text is UTF-8, or else `legacy`."""
    if path.is_dir():
        raise MappingError(f"{path} is a folder. Give the file inside it.")
    try:
        binary = io.BufferedReader(io.FileIO(path), _SNIFFED_BYTES)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MappingError(f"Cannot read {path}: {cause}. Check the path.") from None
    with binary:
        start = binary.peek(_SNIFFED_BYTES)  # not seek: the file may be a pipe
        marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
        encoding = marked or encoding or _unmarked_encoding(path, start, legacy)
        try:
            start.decode(encoding, errors="replace")
        except (LookupError, ValueError):
            raise MappingError(
                f"Setting csv.encoding is {encoding!r}; give a text encoding, such as cp1252."
            ) from None
        try:
            yield io.TextIOWrapper(binary, encoding=encoding, errors="replace")
        except UnicodeError as error:
            raise MappingError(f"{path} is not {encoding}: {error}. Save it as UTF-8.") from None


def _unmarked_encoding(path: Path, start: bytes, legacy: str) -> str:
    for signature, advice in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise MappingError(f"{path} is {advice}.")
    # Zeros at the end are what a power loss leaves, and say nothing of the encoding.
    head = start[:1024].rstrip(b"\0")
    if start and not head:
        raise MappingError(f"{path} begins with zeros, and not text. Check that it was written.")
    if b"\0" in head:
        for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = head.decode(name, errors="replace")
            if sum(c in "\t\r\n" or " " <= c <= "~" for c in text) > 0.7 * len(text):
                return name
    controls = [byte for byte in head if byte < 32 and byte not in b"\t\r\n"]
    if len(controls) > max(2, len(head) // 20):
        raise MappingError(f"{path} is not a text file. Check the path, or save it as UTF-8.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return legacy
    return "utf-8"


def line_blocks(path: Path, file: TextIO) -> Iterator[tuple[list[str], bool]]:
    """About a megabyte of lines at a time, each block with whether its last line was ended."""
    rest, count = "", 0
    size = path.stat().st_size if file.seekable() else 0
    progress = Progress(f"Reading {path}" if size else f"Lines read of {path}")
    while text := file.read(MAX_LINE_BYTES):
        lines = (rest + text).split("\n")
        if len(lines[0].rstrip("\0")) > MAX_LINE_BYTES:
            raise MappingError(
                f"{path}, line {count + 1}: longer than the limit of {MAX_LINE_BYTES:,} "
                "characters. Give a table with one row a line."
            )
        rest = lines.pop()
        if rest.endswith("\0"):
            rest = rest.rstrip("\0") + "\0"  # a run of zeros must not fill memory
        count += len(lines)
        progress.update(file.buffer.tell() if size else count, size)
        if lines:
            yield lines, True
    if rest := rest.rstrip("\0\x1a"):
        yield [rest], False
