"""Finds pairs of stretches that are worth comparing, by their readings."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..poses.planar import planar
from .stations import HALF, Stations

STRIDE = 8  # stations between the stretches that are looked up
_DESCRIPTOR_SIZE = 12  # a tree search slows quickly in more dimensions
_NEIGHBOURS = 12
_MEAN_WEIGHT = 0.5  # a sensor's bias shifts a stretch's mean, and leaves its shape
_ROUGHLY = 1.0  # neighbours may be up to twice as far as the true nearest, which is much faster


def alike(stations: Stations, first: int = 0) -> Ints:
    """(k, 3) earlier, later and direction. Only the stations from `first` on are looked up."""
    middles = np.flatnonzero(stations.has_stretch)
    known, asked = middles[::2], middles[(middles % STRIDE == 0) & (middles >= first)]
    if not len(asked):
        return np.zeros((0, 3), np.int64)
    tree = cKDTree(_descriptors(stations, known, 1))
    pairs = []
    for direction in (1, -1):
        ranks = list(range(1, min(_NEIGHBOURS, len(known)) + 1))
        found = tree.query(_descriptors(stations, asked, direction), ranks, eps=_ROUGHLY)[1]
        # By rank, so that the nearest of each pass is the one that stays.
        pairs.append(_pairs(np.tile(asked, len(ranks)), known[found.T.ravel()], direction))
    return _distinct(stations, np.vstack(pairs))


def _descriptors(stations: Stations, middles: Ints, direction: int) -> Floats:
    """The slow part of what a turn about the vertical leaves unchanged."""
    values = stations.values
    if stations.turns_with_path:
        values = np.column_stack([np.abs(planar(values)), values[:, 2]])
    count = _DESCRIPTOR_SIZE // values.shape[1]
    cosines = np.cos(
        np.outer(np.arange(2 * HALF + 1) + 0.5, np.arange(count)) * np.pi / (2 * HALF + 1)
    )
    cosines[:, 0] *= _MEAN_WEIGHT / np.sqrt(2)
    windows = middles[:, None] + direction * np.arange(-HALF, HALF + 1)
    return np.hstack([channel[windows] @ cosines for channel in values.T])


def _pairs(one: Ints, other: Ints, directions: Ints | int) -> Ints:
    ways = np.broadcast_to(directions, one.shape)
    return np.column_stack([np.minimum(one, other), np.maximum(one, other), ways])


def _distinct(stations: Stations, pairs: Ints) -> Ints:
    """Without stretches that overlap, or that repeat an earlier pair."""
    earlier, later, _ = pairs.T
    is_apart = stations.recordings[earlier] != stations.recordings[later]
    pairs = pairs[is_apart | (later - earlier > 2 * HALF)]
    return pairs[_first_of_each_place(*pairs.T)]


def _first_of_each_place(earlier: Ints, later: Ints, directions: Ints) -> Ints:
    """Indices that leave one pair for each step along two passes: the first that is given."""
    if not len(later):
        return later
    steps, lags = later // STRIDE, earlier - directions * later
    order = np.lexsort([lags, steps, directions])
    is_new = (np.diff(steps[order]) != 0) | (np.abs(np.diff(lags[order])) > STRIDE // 2)
    is_new |= np.diff(directions[order]) != 0
    return np.sort(np.minimum.reduceat(order, np.flatnonzero(np.r_[True, is_new])))
