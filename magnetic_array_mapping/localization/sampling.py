"""Samples the map itself, a tile at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..gp.solvers.exact import ExactPosterior
from ..maps.solution import Solution
from ..poses.travel import travel_along
from .lookup import Sample

_THINNED_TO = 0.125  # length scales of travel between the readings that are used
_COARSEST = 3  # times that, where there are many
_HALO = 2.0  # length scales around a tile
_MOST_READINGS = 300  # a tile is then solved in about 0.2 s


class MapSampler:
    """With `may_thin`, a tile that has few readings around it is solved from those alone.

    In a building's corridors that gives nearly the same field as the map's solver, whose windows
    are made for dense surveys and would hold the robot up for seconds.
    """

    def __init__(self, solution: Solution, channels: int, may_thin: bool) -> None:
        self._solution, self._channels = solution, channels
        self._length_scale = solution.hyperparameters.length_scale
        self._tree = None
        if may_thin:
            evidence = solution.posterior.evidence()
            travel = travel_along(evidence.centres)
            rows = np.unique(travel // (_THINNED_TO * self._length_scale), return_index=True)[1]
            self._evidence, self._travel = evidence[rows], travel[rows]
            self._tree = cKDTree(self._evidence.centres)

    def __call__(self, tiles: Floats) -> Sample:
        if self._tree is None:
            return self._sample(self._solution, tiles)
        return Sample.stacked([self._sample(self._around(nodes), nodes) for nodes in tiles])

    def _around(self, nodes: Floats) -> Solution:
        assert self._tree is not None
        middle, halo = (nodes[0] + nodes[-1]) / 2, _HALO * self._length_scale
        reach = nodes[-1, 0] - middle[0] + halo
        rows = np.array(sorted(self._tree.query_ball_point(middle, reach, p=np.inf)), np.int64)
        rows = rows[np.abs(self._evidence.centres[rows, 2] - middle[2]) < halo]
        stride = -(-self._evidence[rows].reading_count // _MOST_READINGS)
        if not 0 < stride <= _COARSEST:
            return self._solution
        rows = rows[::stride]
        posterior = ExactPosterior(self._evidence[rows], self._solution.model, self._travel[rows])
        return replace(self._solution, posterior=posterior)

    def _sample(self, solution: Solution, nodes: Floats) -> Sample:
        points, shape = nodes.reshape(-1, 3), (*nodes.shape[:-1], self._channels)
        mean, variance, information, vectors, variances = solution.predict_all(points)
        if self._channels == 3:
            mean, variance, gradient = vectors, variances, solution.posterior.slopes(points)[1]
        else:
            gradient = solution.slopes(points)[1]
        return Sample(
            mean.reshape(shape),
            gradient.reshape(*shape, 3),
            np.maximum(variance, 0.0).reshape(shape),
            information.reshape(shape[:-1]),
        )
