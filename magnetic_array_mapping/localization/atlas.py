"""A map, prepared for localizing in it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..maps.field_map import FieldMap
from ..maps.floors import slice_heights
from ..poses.frames import Frames
from ..settings import GridSettings
from .lookup import NODES_A_LENGTH, Lattice, Lookup, Sample, distinct
from .sampling import MapSampler
from .sketch import Sketch

MAPPED = 0.5  # the information from which a place can be recognised
_LEAST_LASTING = 0.1  # of their mean variance, also along an axis on which the survey had none
_OVERVIEW_CELLS = 1000  # across, at the most
_USUAL_BIAS = 0.5  # microtesla
_HEIGHT_STD = 0.015  # metres, also where the survey was level
_WELL_MAPPED = 0.8
_FEW_TILES = 40  # a map this small is solved whole in a few seconds, and needs no sketch


class Atlas:
    """Localizers that are given the same atlas share what it has sampled of the map."""

    def __init__(self, field_map: FieldMap) -> None:
        self.field_map = field_map.solved()
        self._charts: dict[bool, Chart] = {}

    def chart(self, with_vectors: bool) -> Chart:
        if with_vectors not in self._charts:
            self._charts[with_vectors] = Chart(self.field_map, with_vectors)
        return self._charts[with_vectors]

    def suits_vectors_of(self, frames: Frames) -> bool:
        """Without an orientation, vectors serve only if those of the survey did without one."""
        is_oriented = frames.quaternions is not None or not self.field_map.keyframes.oriented.any()
        return frames.readings.ndim == 3 and is_oriented


class Chart:
    """The map's vectors or its magnitudes, and how far readings are expected to miss them."""

    def __init__(self, field_map: FieldMap, with_vectors: bool) -> None:
        self.channels = 3 if with_vectors else 1
        scales, model = field_map.hyperparameters, field_map.solution.model
        self.length_scale, self.signal_std = scales.length_scale, scales.signal_std

        # A model that knows of no lasting errors has counted them as noise, of each sensor.
        self.white_variance, sensors = scales.noise_std**2, field_map.used.shape[1]
        self.lasting_covariance = np.eye(self.channels) * self.white_variance / sensors
        if (lasting := model.lasting) is not None:
            self.white_variance -= lasting.in_magnitude
            covariance = (
                lasting.covariance if with_vectors else np.full((1, 1), lasting.in_magnitude)
            )
            least = _LEAST_LASTING * covariance.diagonal().mean() * np.eye(self.channels)
            self.lasting_covariance = covariance + least

        self.bias_std = min(_USUAL_BIAS, 2 * scales.noise_std)
        """By how much a bias has crept since the survey. A quiet sensor creeps less."""

        evidence = field_map.solution.posterior.evidence()
        values = evidence.targets.reshape(*evidence.present.shape, -1)[evidence.present]
        values += model.prior_mean
        if values.shape[1] > self.channels:
            values = np.linalg.norm(values, axis=1, keepdims=True)
        sketch = Sketch(evidence.points[evidence.present], values, scales)
        self.surveyed, self.bounds = sketch.points, field_map.bounds
        floors = slice_heights(field_map, GridSettings())
        self.lattice = Lattice(sketch.points[0, :2], floors, self.length_scale)
        self.typical_height = field_map.typical_height
        rises = sketch.points[:, 2] - self.lattice.points(self.lattice.nearest(sketch.points))[:, 2]
        self.height_std = float(np.hypot(np.sqrt(np.mean(rises**2)), _HEIGHT_STD))
        """By how much the array's height differs from that of the nearest place."""
        prior = Sample(sketch.mean, np.zeros((self.channels, 3)), sketch.variance, np.zeros(()))
        is_large = self.lattice.tile_count(sketch.points) > _FEW_TILES
        sampler = MapSampler(field_map.solution, self.channels, may_thin=is_large)
        self.exact = Lookup(sampler, self.lattice, sketch.tree, prior)
        self.rough = Lookup(sketch, self.lattice, sketch.tree, prior) if is_large else self.exact

    @cached_property
    def places(self) -> tuple[Floats, Sample]:
        """The (n, 3) nodes at which a search may put the robot, and the rough field there."""
        nodes = distinct(self.lattice.nearest(self.surveyed))
        for axis in np.eye(3, dtype=np.int64)[:2]:
            beside = np.arange(-NODES_A_LENGTH, NODES_A_LENGTH + 1)[:, None] * axis
            nodes = distinct((nodes[:, None] + beside).reshape(-1, 3))
        points = self.lattice.points(nodes)
        sample = self.rough.at_nearest_node(points)
        is_mapped = sample.information >= min(MAPPED, np.median(sample.information))
        return points[is_mapped], Sample(*(part[is_mapped] for part in sample))

    @cached_property
    def well_mapped(self) -> float:
        """The information from which a fit is a test of a pose. A noisy survey reaches less."""
        return min(_WELL_MAPPED, 0.9 * float(np.quantile(self.places[1].information, 0.9)))

    def overview(self, height: float) -> tuple[Floats, Floats]:
        """The rough magnitude near a height, to draw: rows along +y, NaN off the map, and the
        (2, 2) lowest and highest corner."""
        points, field = self.places
        rises = np.abs(points[:, 2] - height)
        rows = np.flatnonzero(rises <= rises.min() + self.lattice.spacing[2])
        rows = rows[np.argsort(-rises[rows])]  # so that the nearest level is written last
        first = points[rows, :2].min(axis=0)
        spacing = self.lattice.spacing[0]
        spacing *= 1 + np.ptp(points[rows, :2], axis=0).max() // (_OVERVIEW_CELLS * spacing)
        x, y = np.rint((points[rows, :2] - first) / spacing).astype(np.int64).T
        magnitudes = np.full((y.max() + 1, x.max() + 1), np.nan)
        magnitudes[y, x] = np.linalg.norm(field.mean[rows], axis=1)
        return magnitudes, first + spacing * (np.array([[0, 0], magnitudes.shape[::-1]]) - 0.5)
