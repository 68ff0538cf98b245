"""A plan: the view from above, its size on a sheet and its axes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DPI = 100
_MAX_ASPECT = 10.0  # a narrower plan is stretched across, to stay readable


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
