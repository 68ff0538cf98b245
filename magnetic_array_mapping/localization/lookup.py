"""A field on a grid, sampled tile by tile when it is first asked, for queries in microseconds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints

NODES_A_LENGTH = 3  # the interpolation then errs by under 1% of the field's variation
_LEVELS_A_LENGTH = 4
_CELLS = 16  # across a tile
_SIDE, _TILE = _CELLS + 1, np.array([_CELLS, _CELLS, 1])
_REACH = 2.5  # length scales from the nearest reading, beyond which nothing is known
_BITS = 21  # of each axis in a tile's key
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


class Sample(NamedTuple):
    """The c channels of a field at some points."""

    mean: Floats
    """(..., c)"""
    gradient: Floats
    """(..., c, 3)"""
    variance: Floats
    """(..., c)"""
    information: Floats
    """(...) the share of the prior variance that the survey has removed."""

    @classmethod
    def stacked(cls, samples: Iterable[Sample]) -> Sample:
        return cls(*map(np.array, zip(*samples, strict=True)))


Source = Callable[[Floats], Sample]
"""Answers for (tiles, nodes, 3) points."""


class Lattice:
    """Nodes in horizontal levels, evenly spaced but for one lying on each floor."""

    def __init__(self, origin: Floats, floors: Sequence[float], length_scale: float) -> None:
        """`origin` is the x and y of one node, and `floors` are rising heights."""
        self._origin, self.length_scale = origin, length_scale
        self.spacing = length_scale / np.array([NODES_A_LENGTH, NODES_A_LENGTH, _LEVELS_A_LENGTH])
        beyond = 2**_BITS * self.spacing[2]
        self._heights = np.r_[floors[0] - beyond, floors, floors[-1] + beyond]
        counts = np.maximum(np.rint(np.diff(self._heights) / self.spacing[2]), 1)
        self._levels = np.r_[0.0, np.cumsum(counts)] - counts[0]

    def scaled(self, points: Floats) -> Floats:
        """In units in which the nodes lie at whole numbers."""
        scaled = np.empty(points.shape)
        scaled[..., :2] = (points[..., :2] - self._origin) / self.spacing[:2]
        scaled[..., 2] = np.interp(points[..., 2], self._heights, self._levels)
        return scaled

    def nearest(self, points: Floats) -> Ints:
        return np.asarray(np.rint(self.scaled(points)), np.int64)

    def heights(self, levels: Ints) -> Floats:
        return np.round(np.interp(levels, self._levels, self._heights), 9)

    def points(self, nodes: Ints) -> Floats:
        flat = self._origin + nodes[..., :2] * self.spacing[:2]
        return np.concatenate([flat, self.heights(nodes[..., 2:])], axis=-1)

    def tile_count(self, points: Floats) -> int:
        return len(distinct(self.nearest(points) // _TILE))


def keys_of(indices: Ints) -> Ints:
    """One number for each row of three. Absurdly distant rows share theirs."""
    half = 1 << (_BITS - 1)
    x, y, z = np.moveaxis(np.clip(indices, -half, half - 1) + half, -1, 0)
    return np.asarray((x << 2 * _BITS) | (y << _BITS) | z)


def distinct(indices: Ints) -> Ints:
    return indices[np.unique(keys_of(indices), return_index=True)[1]]


class Lookup:
    def __init__(self, source: Source, lattice: Lattice, surveyed: cKDTree, prior: Sample) -> None:
        """`prior` is one point's answer, which holds far from the `surveyed` points."""
        self._source, self._lattice, self._surveyed = source, lattice, surveyed
        self._channels = prior.mean.shape[-1]
        self._table = np.tile(_packed(prior), (1, _SIDE**2, 1))  # slot 0 is every blank tile
        self._size = 1
        corners = lattice.nearest(np.array([surveyed.mins, surveyed.maxes]))
        self._lowest, self._highest = corners[:, 2]
        self._keys, self._slots = np.array([-1]), np.array([0])

    def at(self, points: Floats) -> Sample:
        """Each corner of the cell extrapolates with half its gradient: exact for a quadratic."""
        spacing, c = self._lattice.spacing, self._channels
        scaled = self._lattice.scaled(points.reshape(-1, 3))
        nodes = np.floor(scaled + np.array([0.0, 0.0, 0.5])).astype(np.int64)
        nodes[:, 2] = self._level_for(nodes[:, 2])
        within = scaled - nodes
        corners = self._rows(nodes)[:, None] + _CORNERS @ [_SIDE, 1]
        values = self._table.reshape(-1, self._table.shape[2])[corners]
        away = within[:, None, :2] - _CORNERS
        weights = (1 - np.abs(away[..., 0])) * (1 - np.abs(away[..., 1]))
        blended = np.einsum("nq,nqv->nv", weights, values)
        slopes = values[..., c : 4 * c].reshape(-1, 4, c, 3)[..., :2]
        blended[:, :c] += np.einsum(
            "nqk,nqck->nc", weights[..., None] * away * spacing[:2] / 2, slopes
        )
        rises = points.reshape(-1, 3)[:, 2:] - self._lattice.heights(nodes[:, 2:])
        blended[:, :c] += blended[:, c + 2 : 4 * c : 3] * rises
        return self._unpacked(blended, points.shape[:-1])

    def at_nearest_node(self, points: Floats) -> Sample:
        """Rougher, and several times quicker."""
        nodes = self._lattice.nearest(points.reshape(-1, 3))
        nodes[:, 2] = self._level_for(nodes[:, 2])
        rows = self._rows(nodes)
        values = self._table.reshape(-1, self._table.shape[2])[rows]
        return self._unpacked(values, points.shape[:-1])

    def _level_for(self, levels: Ints) -> Ints:
        """Just beyond the survey's heights the gradient serves, and saves sampling a level."""
        surveyed = np.minimum(np.maximum(levels, self._lowest), self._highest)
        return np.where(np.abs(levels - surveyed) == 1, surveyed, levels)

    def _unpacked(self, values: Floats, shape: tuple[int, ...]) -> Sample:
        c, values = self._channels, values.reshape(*shape, values.shape[1])
        gradient = values[..., c : 4 * c].reshape(*shape, c, 3)
        return Sample(values[..., :c], gradient, values[..., 4 * c : 5 * c], values[..., -1])

    def _rows(self, nodes: Ints) -> Ints:
        tiles, inner = np.divmod(nodes, _TILE)
        keys = keys_of(tiles)
        places = np.searchsorted(self._keys, keys, side="right") - 1
        if (is_new := self._keys[places] != keys).any():
            self._add(distinct(tiles[is_new]))
            places = np.searchsorted(self._keys, keys)
        return np.asarray((self._slots[places] * _SIDE + inner[:, 0]) * _SIDE + inner[:, 1])

    def _add(self, tiles: Ints) -> None:
        lattice, inner = self._lattice, np.indices((_SIDE, _SIDE, 1)).reshape(3, -1).T
        points = lattice.points((tiles * _TILE)[:, None] + inner)
        some = points[:, (inner % 4 == 0).all(axis=1)]
        distances = self._surveyed.query(some, distance_upper_bound=_REACH * lattice.length_scale)
        is_near = np.isfinite(distances[0]).any(axis=1)
        start, stop = self._size, self._size + int(is_near.sum())
        if stop > len(self._table):
            self._table = np.resize(self._table, (stop + stop // 2, *self._table.shape[1:]))
        if is_near.any():
            self._table[start:stop] = _packed(self._source(points[is_near]))
        keys = np.r_[self._keys, keys_of(tiles)]
        slots = np.r_[self._slots, np.where(is_near, start + np.cumsum(is_near) - 1, 0)]
        order = np.argsort(keys)
        self._keys, self._slots, self._size = keys[order], slots[order], stop


def _packed(sample: Sample) -> Floats:
    gradient = sample.gradient.reshape(*sample.mean.shape[:-1], -1)
    columns = [sample.mean, gradient, sample.variance, sample.information[..., None]]
    return np.concatenate(columns, axis=-1, dtype=np.float32)
