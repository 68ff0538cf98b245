"""Which box of which window answers for a point. Near a face, those on both sides share it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import groups
from .space import BLEND, TILE, Key, Space


@dataclass(frozen=True)
class Share:
    tile: Key
    key: Key
    rows: Ints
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
    return [
        Share((x // TILE, y // TILE, z), (x, y, band), rows[group], weights[group], slopes[group])
        for group in groups(places)
        for x, y, z, band in [places[group[0]].tolist()]
    ]
