"""The vector field's covariance: layers of steel near each level, and bumps where they end."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from .levels import Levels
from .potentials import Bumps, Layer, Pairs, Term, assembled

NEAREST_STEEL = 0.1  # metres from the readings
_LEVEL_MARGIN = 0.05  # length scales by which refinement may lift a frame off its level
_BOBBING = 1.25  # of the thickness of one of several floors, which is assumed and not measured
_SHARES = np.linspace(-0.8, 0.8, 5)  # of half a level's thickness: the middles of its fifths


@dataclass(frozen=True)
class VectorKernel:
    levels: Levels
    layers: tuple[Layer, ...]
    """Each level has these, with heights counted from its middle."""
    bumps: Bumps | None
    """Everywhere, for steel beside the path."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.layers, self.bumps) if self.bumps else self.layers

    @cached_property
    def signal_std(self) -> float:
        """Of one component, over a level's heights."""
        return float(np.sqrt(sum(term.variance for term in self._across_level) / len(_SHARES)))

    @cached_property
    def length_scale(self) -> float:
        """The signal over its gradient along one horizontal axis."""
        slopes = sum(term.variance / term.length_scale**2 for term in self._across_level)
        return self.signal_std / float(np.sqrt(slopes / len(_SHARES)))

    @property
    def _across_level(self) -> list[Term]:
        heights = self.levels.half_thickness * _SHARES
        return [term.seen_from(height) for height in heights.tolist() for term in self.terms]

    def with_scales(self, length_scale: float | None, signal_std: float | None) -> VectorKernel:
        """With all distances and all strengths scaled, to have the values that are given."""
        stretch = (length_scale or self.length_scale) / self.length_scale
        gain = (signal_std or self.signal_std) / self.signal_std
        nearest = self.levels.half_thickness + NEAREST_STEEL
        layers = tuple(
            Layer(math.copysign(max(abs(k.height) * stretch, nearest), k.height), k.std * gain)
            for k in self.layers
        )
        bumps = self.bumps and Bumps(self.bumps.length * stretch, self.bumps.std * gain)
        return VectorKernel(self.levels, layers, bumps)

    def smooth_between(self) -> list[float]:
        """Rising heights: each level's edges, and where its layers begin and cease to fade."""
        below, above = self._fades
        half = self.levels.half_thickness
        reach = half * (_BOBBING if len(self.levels.middles) > 1 else 1.0)
        edge = min(reach + _LEVEL_MARGIN * self.length_scale, (half + min(below[0], above[0])) / 2)
        heights = np.add.outer(self.levels.middles, [*-below, -edge, edge, *above])
        return np.unique(heights.round(6)).tolist()

    def covariance(self, a: Floats, b: Floats) -> Floats:
        x, y = a[:, 0, None] - b[:, 0], a[:, 1, None] - b[:, 1]
        return assembled(self._parts(x * x + y * y, a[:, 2, None], b[None, :, 2]), x, y)

    def variances(self, points: Floats) -> Floats:
        """(n, 3). At one point the three components are uncorrelated."""
        parts = self._parts(np.zeros(len(points)), points[:, 2], points[:, 2])
        return parts[[0, 0, 4]].T

    def _parts(self, squared: Floats, first: Floats, second: Floats) -> Floats:
        pairs, parts = Pairs(squared, first, second), np.zeros((5, *squared.shape))
        if self.bumps:
            parts += self.bumps.parts(pairs)
        if not self.layers:
            return parts
        level_a, over_a, share_a = self._on_level(first)
        level_b, over_b, share_b = self._on_level(second)
        if (weights := share_a * share_b * (level_a == level_b)).any():
            on_level = Pairs(squared, over_a, over_b)
            parts += weights * sum(layer.parts(on_level) for layer in self.layers)
        if (weights := np.sqrt(1 - share_a) * np.sqrt(1 - share_b)).any():
            parts += weights * self._between_levels.parts(pairs)
        return parts

    def _on_level(self, heights: Floats) -> tuple[Ints, Floats, Floats]:
        """The level, the height over its middle, and the layers' share of the field there."""
        level, over = self.levels.nearest(heights)
        below, above = self._fades
        faded = np.interp(over, [*-below[::-1], *above], [1.0, 0.0, 0.0, 1.0])
        return level, over.clip(-below[1], above[1]), (1 + np.cos(np.pi * faded)) / 2

    @cached_property
    def _fades(self) -> tuple[Floats, Floats]:
        below = min((-layer.height for layer in self.layers if layer.height < 0), default=None)
        above = min((layer.height for layer in self.layers if layer.height > 0), default=None)
        return self.levels.fade(below), self.levels.fade(above)

    @cached_property
    def _between_levels(self) -> Bumps:
        """On stairs and in shafts: as strong and as sharp as the field on the levels."""
        return Bumps.with_scales(self.length_scale, self.signal_std)
