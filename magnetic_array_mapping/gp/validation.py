"""Widens the variance until it holds on stretches of the path that were left out."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True)
class Widening:
    scale: float = 1.0
    floor_std: float = 0.0

    def apply(self, variance: Floats) -> Floats:
        return self.scale * variance + self.floor_std**2

    def undo(self, variance: Floats) -> Floats:
        return (variance - self.floor_std**2) / self.scale
