"""Draws map.png in a second process, which loads matplotlib while the first is still reading."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from ..common.atomic import atomic_write
from ..common.forking import forked, may_fork
from ..common.progress import announced
from ..maps.field_map import FieldMap
from ..settings import GridSettings
from .map_picture import MapPicture

_waiting: list[Connection] = []


@contextmanager
def painter_waiting() -> Iterator[None]:
    """For the next picture in the block."""
    if "matplotlib" in sys.modules or not may_fork():
        yield
        return
    here, there = Pipe()

    def serve() -> None:
        here.close()  # so that the wait below ends with the first process
        from . import map_plot, panels

        panels.load_fonts()
        there.send_bytes(map_plot.sheet_of(there.recv()).png())

    with here, forked(serve):
        there.close()
        _waiting.append(here)
        try:
            yield
        finally:
            _waiting.clear()


def paint_map(field_map: FieldMap, file: Path, settings: GridSettings) -> None:
    """`draw_map`, by the painter if one is waiting."""
    if not (_waiting and _paint_in(_waiting.pop(), field_map, file, settings)):
        from .map_plot import draw_map

        draw_map(field_map, file, settings)


@announced("Drawing the map")
def _paint_in(painter: Connection, field_map: FieldMap, file: Path, settings: GridSettings) -> bool:
    picture, png = MapPicture.of(field_map, settings, file.name), b""
    with suppress(OSError, EOFError):
        painter.send(picture)
        png = painter.recv_bytes()
    if png:
        with atomic_write(file) as stream:
            stream.write(png)
    return bool(png)
