"""What the pictures share: panels placed in inches, plan-view axes, and saving.

There is no pyplot, so no display is needed and any thread may draw. There is no automatic
layout either, which would draw everything twice.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..arrays import Floats
from ..common.atomic import atomic_write

DPI = 100
_MAX_ASPECT = 10.0  # a narrower plan is stretched across, to stay readable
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
            FigureCanvasAgg(self.figure).print_png(stream, pil_kwargs={"compress_level": 3})

    def _axes(self, index: int, shift: float, width: float) -> Axes:
        row, column = divmod(index, self._columns)
        left = column * self._pitch[0] + _LEFT + shift
        bottom = (self._rows - 1 - row) * self._pitch[1] + _BELOW
        box = np.divide([left, bottom, width, self._panel[1]], self._size * 2)
        return self.figure.add_axes(tuple(box))


@dataclass(frozen=True)
class Plan:
    """A view from above of the rectangle between the corners `low` and `high`."""

    low: Floats
    high: Floats

    @property
    def shift(self) -> Floats:
        """Subtracted from what is drawn, so that UTM coordinates give short tick labels."""
        step = 10.0 ** math.ceil(math.log10(max(self._span.max(), 100.0)))
        return np.where(np.abs(self.low) > 10 * step, np.floor(self.low / step) * step, 0.0)

    @property
    def is_wide(self) -> bool:
        """Wide panels go under each other, and the rest side by side."""
        return bool(self._span[0] > 2.2 * self._span[1])

    @property
    def inches(self) -> tuple[float, float]:
        shape = np.maximum(self._span, self._span.max() / _MAX_ASPECT)
        room = (11.0, 4.0) if self.is_wide else (5.0, 9.0 if shape[1] > 2 * shape[0] else 5.5)
        width, height = shape * np.min(room / shape)
        return float(width), float(height)

    @property
    def metres_per_pixel(self) -> Floats:
        return self._span / self.inches / DPI

    def frame(self, axes: Axes) -> None:
        """Set the limits and the labels."""
        stretch = self.metres_per_pixel.max() / self.metres_per_pixel
        labels = []
        for name, shift, factor in zip("xy", self.shift, stretch, strict=True):
            offset = f" {'−' if shift > 0 else '+'} {abs(shift):.0f}" if shift else ""
            labels.append(f"{name}{offset} (m)" + f"\nstretched {factor:.1f}×" * int(factor > 1.05))
        x_limits, y_limits = np.transpose([self.low - self.shift, self.high - self.shift])
        axes.set(xlim=x_limits, ylim=y_limits, xlabel=labels[0], ylabel=labels[1])
        axes.ticklabel_format(useOffset=False, style="plain")

    @property
    def _span(self) -> Floats:
        return self.high - self.low
