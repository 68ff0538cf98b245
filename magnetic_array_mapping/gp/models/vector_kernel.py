"""The vector field's covariance: layers of steel near each level, and bumps where they end."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from . import gradients
from .levels import Levels
from .potentials import Bumps, Layer, Pairs, Term, add_shaped, assembled, layers_parts
from .trend import Trend

NEAREST_STEEL = 0.1  # metres from the readings
_STEP = 1e-5  # length scales, for gradients
_APART = 8.0  # length scales
_SHARES = np.linspace(-0.8, 0.8, 5)  # of half a level's thickness: the middles of its fifths


@dataclass(frozen=True)
class VectorKernel:
    levels: Levels
    layers: tuple[Layer, ...]
    """Each level has these, with heights counted from its middle."""
    bumps: Bumps | None
    """Everywhere, for steel beside the path."""
    trend: Trend | None = None

    @property
    def terms(self) -> tuple[Term | Trend, ...]:
        return tuple(term for term in (*self.layers, self.bumps, self.trend) if term)

    @cached_property
    def signal_std(self) -> float:
        """Of one component, over a level's heights."""
        return float(np.sqrt(sum(term.variance for term in self._across_level) / len(_SHARES)))

    @cached_property
    def length_scale(self) -> float:
        """The signal over its gradient along one horizontal axis."""
        slopes = sum(term.variance / term.length_scale**2 for term in self._across_level)
        return self.signal_std / float(np.sqrt(slopes / len(_SHARES)))

    @cached_property
    def detail_length(self) -> float:
        """The gradient over the curvature. Long waves have little of either, so it is the length
        scale of the fine detail, and that of the field if it has only one."""
        slopes, curvatures = (
            sum(term.variance / term.length_scale**power for term in self._across_level)
            for power in (2, 4)
        )
        return float(np.sqrt(slopes / curvatures))

    @property
    def _across_level(self) -> list[Term | Trend]:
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
        trend = self.trend and self.trend.scaled(stretch, gain)
        return VectorKernel(self.levels, layers, bumps, trend)

    def set_apart(self, points: Floats) -> Floats:
        """Each level has steel of its own, so the gaps between them are stretched."""
        middles = np.array(self.levels.middles)
        if len(middles) < 2 or not self.layers:
            return points
        below, above = self._fades
        knots = np.column_stack([middles[:-1] + above[0], middles[1:] - below[0]]).ravel()
        lifts = _APART * self.length_scale * (np.arange(1, len(knots) + 1) // 2)
        return np.column_stack(
            [points[:, :2], points[:, 2] + np.interp(points[:, 2], knots, lifts)]
        )

    def covariance(self, a: Floats, b: Floats) -> Floats:
        x, y, pairs = _pairs_of(a, b)
        matrix = assembled(self._parts(pairs), x, y)
        if self.trend:
            add_shaped(matrix, self.trend.correlation(pairs), self.trend.covariance)
        return matrix

    def slopes(self, a: Floats, b: Floats, weights: Floats) -> Floats:
        """(len(a), 3, 4) the covariance times the (len(b), 3) weights, and then its gradient."""
        both = np.empty((len(a), 3, 4))
        level, _, share = self._on_level(a[:, 2])
        level[share < 1] = -1
        for own in np.unique(level).tolist():
            rows = level == own
            both[rows] = (
                self._between(a[rows], b, weights)
                if own < 0
                else self._on(own, a[rows], b, weights)
            )
        return both

    def _on(self, level: int, a: Floats, b: Floats, weights: Floats) -> Floats:
        x, y, pairs = _pairs_of(a, b)
        both = np.zeros((len(a), 3, 4))
        if self.layers:
            level_b, over_b, share_b = self._on_level(pairs.second_height)
            on_level = Pairs(pairs.squared, pairs.first_height - self.levels.middles[level], over_b)
            own = weights * (share_b * (level_b == level)).T
            both += gradients.of_layers(self.layers, x, y, on_level, own)
        if self.bumps:
            both += gradients.of_bumps(self.bumps, x, y, pairs, weights)
        if self.trend:
            both += gradients.of_trend(self.trend, x, y, pairs, weights)
        return both

    def _between(self, a: Floats, b: Floats, weights: Floats) -> Floats:
        """By differences, since the layers' fading gives the field a curl there."""
        a, b, step = a - b[0] * [1, 1, 0], b - b[0] * [1, 1, 0], _STEP * self.length_scale
        points = (a[:, None] + step * np.eye(4, 3, -1)).reshape(-1, 3)
        both = (self.covariance(points, b) @ weights.ravel()).reshape(-1, 4, 3).transpose(0, 2, 1)
        both[..., 1:] = (both[..., 1:] - both[..., :1]) / step
        return both

    def at_points(self, points: Floats) -> Floats:
        """(n, 3, 3) the covariance of each point's components."""
        parts = self._parts(Pairs(np.zeros(len(points)), points[:, 2], points[:, 2]))
        own = parts[[0, 0, 4]].T[..., None] * np.eye(3)
        return own + self.trend.covariance if self.trend else own

    def _parts(self, pairs: Pairs) -> Floats:
        parts = self._of_layers(pairs) if self.layers else np.zeros((5, *pairs.squared.shape))
        if self.bumps:
            parts += self.bumps.parts(pairs)
        return parts

    def _of_layers(self, pairs: Pairs) -> Floats:
        first, second = pairs.first_height, pairs.second_height
        heights, (below, above) = np.concatenate([first.ravel(), second.ravel()]), self._fades
        low, high = (float(heights.min()), float(heights.max())) if len(heights) else (0.0, 0.0)
        for middle in self.levels.middles:
            if middle - below[0] <= low and high <= middle + above[0]:
                return layers_parts(
                    self.layers, Pairs(pairs.squared, first - middle, second - middle)
                )
        level_a, over_a, share_a = self._on_level(first)
        level_b, over_b, share_b = self._on_level(second)
        parts = layers_parts(self.layers, Pairs(pairs.squared, over_a, over_b))
        parts *= share_a * share_b * (level_a == level_b)
        if share_a.min() < 1 and share_b.min() < 1:
            weights = np.sqrt(1 - share_a) * np.sqrt(1 - share_b)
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


def _pairs_of(a: Floats, b: Floats) -> tuple[Floats, Floats, Pairs]:
    """With their horizontal offsets. Points at one height share it, which saves work."""
    x, y = (np.subtract.outer(a[:, k], b[:, k].copy()) for k in (0, 1))
    first, second = (z[:1] if (z == z[:1]).all() else z.copy() for z in (a[:, 2], b[:, 2]))
    squared = x * x
    squared += y * y
    return x, y, Pairs(squared, first[:, None], second[None])
