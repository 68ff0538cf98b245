"""What the pictures share: panels placed in inches, and saving.

There is no pyplot, so no display is needed and any thread may draw. There is no automatic
layout either, which would draw everything twice.
"""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..common.atomic import atomic_write
from .plan import DPI, Plan

__all__ = ["DPI", "Plan", "Sheet", "load_fonts"]  # version 0.1 kept the first two here

_LEFT, _RIGHT, _BELOW, _ABOVE, _TITLE = 1.0, 1.1, 0.7, 0.35, 0.35  # inches around a panel


class Sheet:
    """A figure of equal panels, each with room for a colour bar on its right."""

    def __init__(self, rows: int, columns: int, panel: tuple[float, float], title: str) -> None:
        self._panel = panel
        self._pitch = (_LEFT + panel[0] + _RIGHT, _BELOW + panel[1] + _ABOVE)
        self._size = (columns * self._pitch[0], rows * self._pitch[1] + _TITLE)
        self._rows, self._columns = rows, columns
        self.figure = Figure(figsize=self._size, dpi=DPI)
        self.figure.text(0.5, 1 - 0.1 / self._size[1], title, ha="center", va="top", size=11)

    def panel(self, index: int, title: str) -> Axes:
        """Panels are numbered as text is read."""
        axes = self._axes(index, 0.0, self._panel[0])
        axes.set_title(title, size=10, y=1.0)  # a given y skips the search for a free place
        return axes

    def colour_bar(self, index: int, image: Any, label: str, extend: str = "neither") -> None:
        axes = self._axes(index, self._panel[0] + 0.12, 0.14)
        self.figure.colorbar(image, cax=axes, label=label, extend=extend)
        axes.ticklabel_format(axis="y", useOffset=False)

    def save(self, file: Path) -> None:
        with atomic_write(file) as stream:
            stream.write(self.png())

    def png(self) -> bytes:
        stream = io.BytesIO()
        FigureCanvasAgg(self.figure).print_png(stream, pil_kwargs={"compress_level": 3})
        return stream.getvalue()

    def _axes(self, index: int, shift: float, width: float) -> Axes:
        row, column = divmod(index, self._columns)
        left = column * self._pitch[0] + _LEFT + shift
        bottom = (self._rows - 1 - row) * self._pitch[1] + _BELOW
        box = np.divide([left, bottom, width, self._panel[1]], self._size * 2)
        return self.figure.add_axes(tuple(box))


def load_fonts() -> None:
    """The first text that is drawn takes longer than all the rest."""
    sheet = Sheet(1, 1, (1.0, 1.0), "Title")
    sheet.panel(0, "Panel")
    sheet.png()
