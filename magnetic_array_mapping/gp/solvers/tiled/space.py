"""The solver's boxes: square columns, cut at heights between which the kernel is smooth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....arrays import Floats, Ints
from ....errors import MappingError
from ...evidence import Evidence, groups
from ...model import FieldModel
from .basis import PointBasis
from .box_basis import BoxBasis, box_basis
from .effort import SKETCH, Effort, effort_for

Key = tuple[int, int, int]
Place = tuple[float, float, int]
"""A key, or that of a small box, whose middle lies between two columns'."""

TILE = 2  # cells across a tile
BLEND = 0.1  # sides, to either hand of a face
SMALL = (1 + 2 * BLEND) / 3  # sides across a small box: three cover a box with its blends
_SIDE = 3.2  # length scales: two depths of a layer, so that one ring of cells is a halo
_BAND = 0.5  # sides: the most height of a box
_BUSY, _FEW_POINTS = 8, 200  # cells in a band, or points in a box, for a box's basis to pay
_DISTANCES = np.r_[0:2:0.125, np.inf]  # sides; a field that reaches further may reach anywhere
_LEAST_LEFT_OUT = 1e-9  # of the signal's variance: the end of double precision's reach


@dataclass(frozen=True)
class Space:
    model: FieldModel
    origin: Floats
    side: float
    edges: Floats
    """Heights that part the bands. Beyond them, bands go on at the most height."""
    overhang: tuple[float, float]
    """How far sensors reach out of their frame's box, sideways and in height."""
    tolerance: float
    is_sketch: bool
    busy_bands: frozenset[int] = frozenset()
    thin_bands: frozenset[int] = frozenset()
    """Those with only a few readings, as on stairs. Small boxes answer there."""
    effort: Effort = SKETCH

    @classmethod
    def around(
        cls, evidence: Evidence, model: FieldModel, breaks: Sequence[float], is_sketch: bool
    ) -> Space:
        """`breaks` are rising heights at which boxes should end."""
        scales = model.hyperparameters
        side = _SIDE * scales.length_scale
        counts = np.ceil(np.diff(breaks) / (_BAND * side)).astype(int)
        parts = [np.linspace(breaks[k], breaks[k + 1], n + 1)[:-1] for k, n in enumerate(counts)]
        origin = np.r_[evidence.centres[0, :2], _middle_height(evidence.centres[:, 2], side)]
        edges = np.concatenate([*parts, breaks[-1:]])
        space = cls(model, origin, side, edges, overhang_of(evidence, side), 0.0, is_sketch)

        keys = space.keys(evidence.centres)
        cells = groups(keys)
        heights, reach = evidence.centres[:, 2], (0.5 + BLEND) * side
        box = np.array([[-reach, -reach, heights.min()], [reach, reach, heights.max()]])
        effort = SKETCH if is_sketch else effort_for(model, len(cells), box)
        by_frame = np.einsum("nv,nv->n", evidence.weights, evidence.weights)
        precision = float(np.quantile([by_frame[rows].sum() for rows in cells], 0.9))
        share = min(effort.of_noise / (precision * scales.signal_std**2), effort.of_signal)
        # Rounded, as is the overhang, so that the rounds of a solve share their bases.
        share = 4.0 ** math.floor(math.log(max(share, _LEAST_LEFT_OUT), 4))
        counted = Counter(int(keys[rows[0], 2]) for rows in cells)
        busy = frozenset(k for k, n in counted.items() if n >= min(_BUSY, max(counted.values())))
        few = _FEW_POINTS // evidence.points.shape[1]
        busy |= {int(keys[rows[0], 2]) for rows in cells if len(rows) > few}
        return replace(
            space,
            tolerance=share * scales.signal_std**2,
            busy_bands=busy,
            thin_bands=frozenset(() if is_sketch else counted.keys() - busy),
            effort=effort,
        )

    def keys(self, points: Floats) -> Ints:
        """(n, 3) the column along x and y, and the band."""
        columns = np.floor(self.in_sides(points)[:, :2])
        heights, edges, step = points[:, 2], self.edges, _BAND * self.side
        bands = np.searchsorted(edges, heights, side="right") - 1.0
        bands = np.where(heights < edges[0], np.floor((heights - edges[0]) / step), bands)
        bands += np.floor(np.maximum(heights - edges[-1], 0.0) / step)
        return np.column_stack([columns, bands]).astype(np.int64)

    def in_sides(self, points: Floats) -> Floats:
        """The first frame lies in the middle of a tile."""
        return (points - self.origin) / self.side + TILE / 2

    def band(self, index: int) -> tuple[float, float]:
        """Its lowest and highest height."""
        inner = np.clip([index, index + 1], 0, len(self.edges) - 1)
        low, high = self.edges[inner] + (np.array([index, index + 1]) - inner) * _BAND * self.side
        return float(low), float(high)

    def box(self, key: Key) -> Floats:
        """(2, 3) in metres."""
        corners = self.origin[:2] + (np.array([[0], [1]]) + key[:2] - TILE / 2) * self.side
        return np.column_stack([corners, self.band(key[2])])

    def local(self, key: Place, points: Floats) -> Floats:
        """As the box's basis takes them."""
        middle = self.origin[:2] + (np.array(key[:2]) + 0.5 - TILE / 2) * self.side
        return points - np.r_[middle, 0.0]

    def tile_of(self, key: Key) -> Key:
        height = (sum(self.band(key[2])) / 2 - self.origin[2]) / self.side + TILE / 2
        return key[0] // TILE, key[1] // TILE, math.floor(height / TILE)

    def reach(self, first: int, second: int) -> float:
        """The horizontal distance past which the fields in two bands have next to nothing in
        common. It is 0 for the bands of two floors."""
        pair = (first, second) if first < second else (second, first)
        if pair not in self._reaches:
            spare = np.array([-1.0, 1.0]) * self.overhang[1]
            here, there = (np.interp(range(5), [0, 4], self.band(band) + spare) for band in pair)
            distances = self.side * _DISTANCES
            points = np.array([[x, 0.0, z] for x in distances[:-1] for z in there])
            covariance = self.model.covariance(points, np.outer(here, [0.0, 0.0, 1.0]))
            largest = np.abs(covariance).reshape(len(distances) - 1, -1).max(axis=1)
            last = np.flatnonzero(largest > self.tolerance).max(initial=-1)
            self._reaches[pair] = float(distances[last + 1])
        return self._reaches[pair]

    @cached_property
    def _reaches(self) -> dict[tuple[int, int], float]:
        return {}

    def pays_for_a_box(self, band: int, points: int) -> bool:
        """Whether a basis for the whole box is quicker than one for so many points in it."""
        return band in self.busy_bands or points > _FEW_POINTS

    def point_basis(self, points: Floats) -> PointBasis:
        return PointBasis(self.model, points, self.tolerance)

    def small_basis(self, band: int) -> BoxBasis:
        reach = SMALL * self.side / 2
        return box_basis(self.model, reach, *self.band(band), self.tolerance, is_shared=False)

    def box_basis(self, band: int, overhang: tuple[float, float] | None = None) -> BoxBasis:
        sideways, upright = overhang or self.overhang
        low, high = self.band(band)
        reach = self.side / 2 + max(sideways, BLEND * self.side)
        return box_basis(self.model, reach, low - upright, high + upright, self.tolerance, True)


def _middle_height(heights: Floats, side: float) -> float:
    """Of the first tile: near the first frame's, but with few frames where tiles meet in height."""
    middles = heights[0] + side * np.array([0.0, 0.25, -0.25, 0.5, -0.5, 0.75, -0.75])
    sample = heights[:: 1 + len(heights) // 2000]
    past_face = ((sample - middles[:, None]) / side) % TILE - TILE / 2
    return float(middles[np.argmin((np.abs(past_face) < 2 * BLEND).sum(axis=1))])


def overhang_of(evidence: Evidence, side: float) -> tuple[float, float]:
    arms = evidence.points - evidence.centres[:, None]
    squares = arms * arms
    reach = np.sqrt([(squares[..., 0] + squares[..., 1]).max(), squares[..., 2].max()])
    if reach.max() > side:
        raise MappingError(
            f"The array reaches {reach.max():.2g} m from its origin, which is too far for the "
            "vector model in this field. Check array.offsets, or set model to magnitude."
        )
    step = side / 40
    sideways, upright = np.ceil(reach / step - 1e-3) * step  # polynomials bear a hair more
    return float(sideways), float(upright)
