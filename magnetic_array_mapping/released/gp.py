"""From `gp.learning`, `gp.posterior` and `gp.solvers`, which knew only the magnitude model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.model import Hyperparameters
from ..gp.models import magnitude_learning
from ..gp.models.magnitude import MagnitudeModel
from ..gp.noise import Observations
from ..gp.posterior import Posterior
from ..gp.solvers import choice

MOST_EXACT_READINGS = MagnitudeModel.most_exact_readings

Given = magnitude_learning.Given
Solver = Callable[[Evidence], Posterior]


@dataclass(frozen=True)
class Learned:
    hyperparameters: Hyperparameters
    offset_std: float


def learn(
    observations: Observations,
    given: Given = (None, None, None),
    drift_variance: Floats | None = None,
    with_offsets: bool = False,
) -> Learned:
    return Learned(*magnitude_learning.learn(observations, given, drift_variance, with_offsets))


def resolve(name: str, readings: int) -> str:
    return choice.resolve(name, readings, MagnitudeModel)


def make_solver(name: str, hyperparameters: Hyperparameters, is_sketch: bool = False) -> Solver:
    solver = choice.Solver(MagnitudeModel(hyperparameters), name)
    return solver.sketch if is_sketch else solver.solve
