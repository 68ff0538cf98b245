"""From `solving`, beside what `mapping.full_solve` still has."""

from __future__ import annotations

import math

from ..arrays import Bools
from ..estimation.plan import Plan
from ..gp.models.magnitude import MagnitudeModel
from ..gp.noise import Observations
from ..mapping import steps
from ..mapping.selection import readings_to_use
from ..settings import PoseSettings
from ..survey.keyframes import Keyframes

__all__ = ["in_use", "observe", "readings_to_use"]


def in_use(keyframes: Keyframes, used: Bools) -> Keyframes:
    return keyframes.in_use(used)


def observe(keyframes: Keyframes, prior_mean: float) -> Observations:
    as_stated = Plan("as_measured", height_spread=math.inf)  # no error in height is shrunk
    return steps.observe(keyframes, MagnitudeModel, prior_mean, as_stated, PoseSettings())
