"""The solver's boxes: square columns, cut at heights between which the kernel is smooth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Floats, Ints
from ....errors import MappingError
from ...evidence import Evidence, groups
from ...model import FieldModel
from .basis import Basis, PointBasis
from .box_basis import box_basis

Key = tuple[int, int, int]

TILE = 2  # cells across a tile
BLEND = 0.1  # sides, to either hand of a face
_SIDE = 3.2  # length scales: two depths of a layer, so that one ring of cells is a halo
_BAND = 0.5  # sides: the most height of a box
_BUSY, _FEW_POINTS = 8, 200  # cells in a band, or points in a box, for a box's basis to pay
_ROOM_CELLS = 60  # up to here, more effort costs next to nothing
_LEAST_LEFT_OUT = 1e-9  # of the signal's variance: the end of double precision's reach


@dataclass(frozen=True)
class Effort:
    """How closely the solver follows the exact one."""

    of_noise: float
    """The variance that a basis may leave out, over the noise of a cell's mean reading."""
    of_signal: float
    """The most of that variance, over the signal's."""
    least_ranks: tuple[float, ...]
    """For each ring of cells, from the tile itself outwards: how many of a cell's best known
    numbers a window takes in any case. The outer rings carry long waves across gaps."""
    budget: int
    """How many numbers a window takes in all, where the rings have more to give."""


_SKETCH = Effort(30.0, 1e-3, (math.inf, 20), 500)
_SITE = Effort(0.7, 1e-4, (math.inf, 90, 16), 1500)
_ROOM = Effort(0.3, 1e-5, (math.inf, 90, 16, 0), 1800)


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
    effort: Effort = _SKETCH

    @classmethod
    def around(
        cls, evidence: Evidence, model: FieldModel, breaks: Sequence[float], is_sketch: bool
    ) -> Space:
        """`breaks` are rising heights at which boxes should end."""
        scales = model.hyperparameters
        side = _SIDE * scales.length_scale
        counts = np.ceil(np.diff(breaks) / (_BAND * side)).astype(int)
        parts = [np.linspace(breaks[k], breaks[k + 1], n + 1)[:-1] for k, n in enumerate(counts)]
        origin = evidence.centres[0].copy()

        edges = np.concatenate([*parts, breaks[-1:]])
        space = cls(model, origin, side, edges, overhang_of(evidence, side), 0.0, is_sketch)

        keys = space.keys(evidence.centres)
        cells = groups(keys)
        effort = _SKETCH if is_sketch else _ROOM if len(cells) <= _ROOM_CELLS else _SITE
        by_frame = np.einsum("nv,nv->n", evidence.weights, evidence.weights)
        precision = float(np.quantile([by_frame[rows].sum() for rows in cells], 0.9))
        share = min(effort.of_noise / (precision * scales.signal_std**2), effort.of_signal)
        # Rounded, as is the overhang, so that the rounds of a solve share their bases.
        share = 4.0 ** math.floor(math.log(max(share, _LEAST_LEFT_OUT), 4))
        counted = Counter(int(keys[rows[0], 2]) for rows in cells)
        busy = frozenset(k for k, n in counted.items() if n >= min(_BUSY, max(counted.values())))
        return replace(
            space, tolerance=share * scales.signal_std**2, busy_bands=busy, effort=effort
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

    def local(self, key: Key, points: Floats) -> Floats:
        """As the box's basis takes them."""
        middle = self.origin[:2] + (np.array(key[:2]) + 0.5 - TILE / 2) * self.side
        return points - np.r_[middle, 0.0]

    def basis(
        self, band: int, points: Floats, overhang: tuple[float, float] | None = None
    ) -> Basis:
        """One that holds at the local points of a box in this band."""
        if band not in self.busy_bands and len(points) <= _FEW_POINTS:
            return PointBasis(self.model, points, self.tolerance)
        sideways, upright = overhang or self.overhang
        low, high = self.band(band)
        reach = self.side / 2 + max(sideways, BLEND * self.side)
        return box_basis(self.model, reach, low - upright, high + upright, self.tolerance)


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
