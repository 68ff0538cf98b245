"""Which box of which window answers for a point. Near a face, those on both sides share it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import groups
from .space import BLEND, SMALL, TILE, Key, Place, Space


@dataclass(frozen=True, eq=False)
class Share:
    tile: Key
    key: Place
    rows: Ints
    points: Floats
    """Those rows, as the box's basis takes them."""
    weights: Floats
    """Smooth, and they sum to one over a point's shares."""
    weight_slopes: Floats


def shares_of(space: Space, points: Floats) -> list[Share]:
    """Horizontally each box has faces, and in height only each tile."""
    units = np.array([1.0, 1.0, TILE])
    scaled = space.in_sides(points) / units
    faces = np.rint(scaled)
    across = np.clip((scaled - faces) * units / BLEND, -1.0, 1.0)
    upper = 0.5 + across * (3 - across * across) / 4
    upper_slopes = 3 * (1 - across * across) / (4 * BLEND * space.side)
    bands = space.keys(points)[:, 2:]

    pieces = []
    for corner in itertools.product((False, True), repeat=3):
        factors = np.where(corner, upper, 1 - upper)
        rows = np.flatnonzero(factors.all(axis=1))
        factors, slopes = factors[rows], upper_slopes[rows] * np.where(corner, 1.0, -1.0)
        others = factors[:, [1, 2, 0]] * factors[:, [2, 0, 1]]
        places = np.hstack([faces[rows].astype(np.int64) + corner - 1, bands[rows]])
        pieces.append((places, rows, factors.prod(axis=1), slopes * others))
    places, rows, weights, slopes = map(np.concatenate, zip(*pieces, strict=True))
    from_middle = space.in_sides(points[rows])[:, :2] - places[:, :2] - 0.5
    thirds = np.rint(from_middle / SMALL).clip(-1, 1)
    thirds[~np.isin(places[:, 3], list(space.thin_bands))] = 0
    places, shares = np.hstack([places, thirds.astype(np.int64)]), []
    for group in groups(places):
        x, y, z, band, i, j = places[group[0]].tolist()
        tile, key = (x // TILE, y // TILE, z), (x + SMALL * i, y + SMALL * j, band)
        own = rows[group]
        local = space.local(key, points[own])
        shares.append(Share(tile, key, own, local, weights[group], slopes[group]))
    return shares
