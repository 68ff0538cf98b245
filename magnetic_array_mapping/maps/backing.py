"""What the readings vouch for. A smooth model is far too sure of what it finds beyond them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..gp.model import FieldModel
from ..survey.keyframes import Keyframes

# Length scales past the surveyed heights, towards the steel, at which nothing is known. The field
# grows there, and single pieces of steel take the place of the model's even spread.
_HEIGHT_REACH = 0.4


@dataclass(frozen=True)
class Backing:
    """The range of the readings' magnitudes, and of their heights."""

    weakest: float
    strongest: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, keyframes: Keyframes) -> Backing:
        heights, values = keyframes.sensor_heights(), keyframes.magnitudes[keyframes.present]
        return cls(*map(float, (values.min(), values.max(), heights.min(), heights.max())))

    def joined(self, other: Backing) -> Backing:
        return Backing(
            min(self.weakest, other.weakest),
            max(self.strongest, other.strongest),
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
        )

    def doubt(self, points: Floats, magnitudes: Floats, model: FieldModel) -> Floats:
        """The variance to add. A magnitude that no reading reaches may be wrong by its excess."""
        excess = magnitudes - magnitudes.clip(self.weakest, self.strongest)
        at_edge = np.column_stack([points[:, :2], points[:, 2].clip(self.lowest, self.highest)])
        beyond = np.flatnonzero(at_edge[:, 2] != points[:, 2])
        doubt = excess**2
        if len(beyond):
            here, there = (
                model.prior_covariance(p[beyond]).reshape(len(beyond), -1).max(axis=1)
                for p in (points, at_edge)
            )
            reach = _HEIGHT_REACH * model.hyperparameters.length_scale
            share = np.minimum(np.abs(points[beyond, 2] - at_edge[beyond, 2]) / reach, 1.0) ** 4
            # Away from the steel the field only fades, which a model of the steel gets right.
            doubt[beyond] += share * here * (here >= there)
        return doubt
