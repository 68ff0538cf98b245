"""A bounded sample of a survey: the places where most passes meet."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...gp.evidence import groups
from ...gp.patches import spread_seeds

_PLACE_WIDTH = 4.0  # length scales
_CANDIDATES = 96
_SAME_PASS = 4  # nodes that a pass may spend outside a place


def sampled(positions: Floats, recordings: Ints, length_scale: float, count: int) -> Ints:
    """About `count` of these nodes, rising: from places with many passes in many directions, and
    some for each recording that shares any."""
    if len(positions) <= count:
        return np.arange(len(positions))
    places, scores, visitors = _places(positions, _PLACE_WIDTH * length_scale), [], []
    for nodes in places:
        steps = positions[nodes] - positions[np.maximum(nodes - 2, 0)]
        directions = steps / np.maximum(np.linalg.norm(steps, axis=1), 1e-9)[:, None]
        variety = 1.2 - np.linalg.norm(directions.mean(axis=0))  # passes in step count a little
        scores.append(round(variety * np.sqrt(1 + np.sum(np.diff(nodes) > _SAME_PASS)), 6))
        visitors.append(np.unique(recordings[nodes]))
    visits, left = np.zeros(recordings[-1] + 1), list(range(len(places)))
    chosen: list[Ints] = []
    while left and (room := count - sum(map(len, chosen))) > 0:
        needs = [1 / (1 + visits[own].min()) if len(own) > 1 else 0.0 for own in visitors]
        best = left.pop(int(np.argmax([scores[k] * (1 + 10 * needs[k] ** 2) for k in left])))
        visits[visitors[best]] += len(visitors[best]) > 1
        chosen.append(places[best][: max(room, count // 4)])
    return np.sort(np.concatenate(chosen))


def _places(positions: Floats, width: float) -> list[Ints]:
    """The nodes nearest to each of some seeds."""
    seeds = spread_seeds(positions, _CANDIDATES, width)
    nearest = cKDTree(positions[seeds]).query(positions, distance_upper_bound=width)[1]
    near = np.flatnonzero(nearest < len(seeds))
    return [near[rows] for rows in groups(nearest[near, None])]
