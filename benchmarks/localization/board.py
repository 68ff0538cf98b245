"""The simulated 30-sensor board, in a map of 100 m x 100 m."""

from __future__ import annotations

import argparse
from dataclasses import dataclass

import numpy as np

from magnetic_array_mapping import FieldMap, Mapper, Settings
from magnetic_array_mapping.gp.evidence import groups
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.driving import wander
from magnetic_array_mapping.simulation.fields import EARTH_FIELD, DipoleField

from ..common import print_table
from .trials import HEADER, atlas_of, seeds_of, summary, trial

_LANE, _SPACING = 0.5, 0.25  # metres between the survey's lanes, and between its frames
_CELL, _REACH = 2.0, 7.0  # metres
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_DRIVE = 10.0  # metres in each trial
# The survey's poses are exact, so there is nothing to refine.
_SURVEY = {"model": "vector", "refine_poses": False, "pose.position_std": [0.0, 0.0, 0.0]}


@dataclass(frozen=True)
class WideField(DipoleField):
    """At z = 0. Of its ten thousand dipoles, the far ones are interpolated across each cell."""

    def vectors(self, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, 3)
        cells, field = np.floor(flat[:, :2] / _CELL).astype(np.int64), np.empty(flat.shape)
        for rows in groups(cells):
            corners = np.pad((cells[rows[0]] + _CORNERS) * _CELL, [(0, 0), (0, 1)])
            is_near = np.linalg.norm(self.positions - corners.mean(axis=0), axis=1) < _REACH
            near, far = (
                DipoleField(self.positions[m], self.moments[m]) for m in (is_near, ~is_near)
            )
            weights = (1 - np.abs(flat[rows, None, :2] - corners[:, :2]) / _CELL).prod(axis=2)
            field[rows] = near.vectors(flat[rows]) + weights @ (far.vectors(corners) - EARTH_FIELD)
        return field.reshape(points.shape)


def run(arguments: argparse.Namespace) -> None:
    side = arguments.side
    field = WideField.under_floor(np.random.default_rng(0), (-2.0, -2.0), (side + 2, side + 2))

    def survey() -> FieldMap:
        path = paths.lawnmower(side, side, _LANE, round(side * side / _LANE / _SPACING))
        mapper = Mapper(Settings().updated(_SURVEY))
        mapper.add(record(field, path, np.random.default_rng(1)))
        return mapper.finish()

    atlas, results = atlas_of(f"board_{side:g}", survey, arguments), []
    for rng in seeds_of(arguments):
        path = wander(np.zeros(2), np.full(2, side), _DRIVE, 0.02, rng)
        results.append(trial(atlas, record(field, path, rng, rate=50.0), rng))
    print_table(HEADER, [summary(f"Simulated board, {side:g} m x {side:g} m", results)])
