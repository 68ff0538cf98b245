"""A pose that the user gives, as RViz's "2D Pose Estimate" does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import MappingError
from ..limits import MAX_COORDINATE
from .atlas import Chart
from .hypotheses import YAW, Hypotheses
from .stepper import Track
from .steps import Step, heading_of

_USUAL = np.diag([0.5, 0.5, np.pi / 12]) ** 2  # as RViz sends it
_LEAST = np.diag([0.02, 0.02, 0.02]) ** 2  # many tools send zeros
_HEIGHT_STD = 0.05  # metres
_SAME_SPOT = 1.0  # metres beyond the nearest reading, within which another floor's count too


@dataclass(frozen=True)
class Hint:
    position: Floats
    heading: float
    covariance: Floats

    @classmethod
    def checked(cls, position: ArrayLike, heading: float, covariance: ArrayLike | None) -> Hint:
        try:
            point, angle = np.array(position, float), float(heading)
            spread = _USUAL if covariance is None else np.array(covariance, float)
        except (TypeError, ValueError):
            point, angle, spread = np.zeros(0), 0.0, _USUAL
        if point.shape not in ((2,), (3,)) or not np.abs([*point, angle]).max() <= MAX_COORDINATE:
            raise MappingError("Give the pose as a finite x, y or x, y, z, and a finite heading.")
        is_finite = spread.shape == (3, 3) and np.abs(spread).max() <= MAX_COORDINATE
        if not is_finite or np.linalg.eigvalsh(spread + spread.T + _LEAST)[0] <= 0:
            raise MappingError(
                "The pose's covariance is not valid. Give a finite, positive semi-definite one of "
                "x, y and the heading."
            )
        return cls(point, angle, (spread + spread.T) / 2 + _LEAST)

    def placed(self, chart: Chart, here: Track, bias: Floats) -> tuple[Hypotheses, Step]:
        """The hypothesis, and a step without readings at which it stands: `here`, one frame."""
        yaw = self.heading - heading_of(here.quaternions[0])
        pose = np.array([[*self.position[:2], self._height(chart), yaw]])
        covariance = np.diag([0.0, 0.0, _HEIGHT_STD**2, 0.0])
        covariance[np.ix_([0, 1, YAW], [0, 1, YAW])] = self.covariance
        way = here.positions[0], float(here.travel[0]), float(here.turning[0])
        nothing = np.zeros((1, 3)), np.zeros((0, 0)), np.zeros((0, 0, 3)), np.zeros(0)
        hypothesis = Hypotheses.around(
            pose, covariance, bias, chart.bias_std, chart.lasting_covariance
        )
        return hypothesis, Step(*way, *nothing, tilt_variance=0.0)

    def _height(self, chart: Chart) -> float:
        """The survey's height there, on the floor nearest to the given one."""
        distances = np.linalg.norm(chart.surveyed[:, :2] - self.position[:2], axis=1)
        heights = chart.surveyed[distances <= distances.min() + _SAME_SPOT, 2]
        wanted = self.position[2] if len(self.position) == 3 else chart.typical_height
        return float(heights[np.abs(heights - wanted).argmin()])
