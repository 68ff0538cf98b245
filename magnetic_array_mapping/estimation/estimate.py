"""What the estimator has found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..survey.keyframes import Keyframes
from .calibration.reading_out import calibration_of
from .calibration.result import SelfCalibration
from .estimator import Rounds
from .field_prior import FieldPrior
from .nodes import moved
from .problem import Problem
from .spread import DriftSpread


@dataclass(frozen=True)
class Estimate:
    keyframes: Keyframes
    """At the corrected pose of each stamp, with the readings as they came."""
    calibration: SelfCalibration | None
    """None if it was not sought."""
    sensor_offsets: Floats
    """(m,) microtesla that each sensor still adds to its magnitudes."""
    prior: FieldPrior
    rounds: Rounds
    covariances: Floats | None = None
    """(N, 6, 6) of each pose's error that others share. None if the poses are as measured."""
    spread: DriftSpread | None = None

    @classmethod
    def of_calibration(cls, problem: Problem, rounds: Rounds) -> Estimate:
        """With the poses left as they were measured."""
        is_sought = any(name != "sensor_offsets" for name in problem.calibrating)
        calibration = calibration_of(problem) if is_sought else None
        return cls(problem.keyframes, calibration, problem.sensor_offsets(), problem.prior, rounds)

    @classmethod
    def of(cls, problem: Problem, rounds: Rounds, covariances: Floats, kept: Bools) -> Estimate:
        """For the `kept` keyframes. `covariances` are the nodes'."""
        found, nodes = cls.of_calibration(problem, rounds), problem.nodes
        keyframes, calibration = (
            moved(problem.keyframes, problem.keyframe_moves()),
            found.calibration,
        )
        if not kept.all():
            calibration = calibration and calibration.only(np.unique(keyframes.recordings()[kept]))
            keyframes = keyframes[kept]
        own = kept[nodes.rows]
        spread = DriftSpread(problem.places[own], covariances[own, :2, :2], covariances[own, 5, 5])
        covariances = problem.every_keyframe.interpolated(covariances)[kept]
        return replace(
            found,
            keyframes=keyframes,
            calibration=calibration,
            covariances=covariances,
            spread=spread,
        )
