"""A quick stand-in for a large map, from its readings alone, in which to search.

Each channel is kriged on its own from the readings around a tile. That ignores the physics, and
costs a fortieth of solving the map there.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..arrays import Floats
from ..gp.model import Hyperparameters
from .lookup import Sample, keys_of

_VOXEL = 0.5  # length scales within which readings are averaged
_BLUR = 0.04  # of the signal: what that averaging errs by
_HALO = 1.5  # length scales around a tile
_MARGIN, _CALMEST = 1.5, 0.05  # on the variance that left-out readings show, and its least share
_CLOSE = 0.1  # the share of the variance that is left, about half a length scale from the readings
_MOST_READINGS = 500  # the nearest in height, where a survey fills a volume


class Sketch:
    def __init__(self, points: Floats, values: Floats, scales: Hyperparameters) -> None:
        """(n, 3) points, and their (n, c) readings."""
        self._scales = scales
        voxels = np.rint((points - points[0]) / (_VOXEL * scales.length_scale)).astype(np.int64)
        members = np.unique(keys_of(voxels), return_inverse=True)[1]
        counts = np.bincount(members)
        means = [np.bincount(members, column) / counts for column in (*points.T, *values.T)]
        self.points, self._values = np.column_stack(means[:3]), np.column_stack(means[3:])
        self.tree = cKDTree(self.points)
        self.mean, self.variance = self._values.mean(axis=0), self._values.var(axis=0)
        self.variance = np.maximum(self.variance, scales.signal_std**2 / 4)
        # Half of the noise is taken to last, and so not to average out.
        noise = scales.noise_std**2 * (1 + 1 / counts) / 2
        self._nuggets = noise / self.variance.mean() + _BLUR**2

    def __call__(self, tiles: Floats) -> Sample:
        return Sample.stacked(map(self._tile, tiles))

    def _tile(self, nodes: Floats) -> Sample:
        length, middle = self._scales.length_scale, (nodes[0] + nodes[-1]) / 2
        reach = nodes[-1, 0] - middle[0] + _HALO * length
        rows = np.array(self.tree.query_ball_point(middle, reach, p=np.inf), np.int64)
        rises = np.abs(self.points[rows, 2] - middle[2])
        rows = rows[np.argsort(rises)[: min(_MOST_READINGS, np.sum(rises < _HALO * length))]]
        if not len(rows):
            flat = np.ones((len(nodes), 1))
            gradient = np.zeros((len(nodes), len(self.mean), 3))
            return Sample(flat * self.mean, gradient, flat * self.variance, np.zeros(len(nodes)))
        nodes, points = (nodes - middle) / length, (self.points[rows] - middle) / length
        among = _correlation(points, points)[0] + np.diag(self._nuggets[rows])
        inverse = np.linalg.inv(among)
        weights = inverse @ (self._values[rows] - self.mean)
        cross, slope = _correlation(nodes, points)
        moments = slope @ (weights[..., None] * points[:, None]).reshape(len(rows), -1)
        gradient = (
            moments.reshape(len(nodes), -1, 3) - (slope @ weights)[..., None] * nodes[:, None]
        )
        information = np.einsum("nr,nr->n", cross @ inverse, cross)

        # The field is rough beside steel and calm away from it. How well each reading is foretold
        # by the others shows which, though only close to the readings.
        misses = (weights**2 / self.variance).mean(axis=1) / inverse.diagonal()
        roughness = np.maximum(_MARGIN * (slope @ misses) / slope.sum(axis=1), _CALMEST)
        roughness += np.maximum(1 - roughness, 0.0) * np.minimum((1 - information) / _CLOSE, 1.0)
        unknown = np.minimum((1 - information + _BLUR**2) * roughness, 1.0)
        mean = self.mean + cross @ weights
        return Sample(mean, gradient / length, unknown[:, None] * self.variance, information)


def _correlation(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """It falls with the cube of distance, as a dipole's field does. Its gradient by a is the
    second value times b - a."""
    inverse = 1 / (1 + cdist(a, b, "sqeuclidean") / 3)
    correlation = inverse * np.sqrt(inverse)
    return correlation, correlation * inverse
