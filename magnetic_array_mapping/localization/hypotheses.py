"""Hypotheses of where the robot is, each the state of an extended Kalman filter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..common.frame_table import FrameTable
from ..poses.angles import wrapped

# The state. All filters have room for three channels, and a magnitude uses the first.
POSITION, PLANE, POSE = slice(0, 3), slice(0, 2), slice(0, 4)
YAW = 3  # the turn from the odometry's axes to the map's
SCALE = 4  # metres truly travelled for each that the odometry reports, less one
VEER = 5  # radians by which the odometry's heading is left behind, for each metre
BIAS = slice(6, 9)  # what the robot adds to its readings, along the array's axes
LASTING = 9  # three errors of the readings that last along the path
MAP_ERROR = 12  # three errors of the map here, in its standard deviations
SIZE = 15

_SCALE_STD, _VEER_STD = 0.03, 0.003  # a worn tyre, and two wheels that differ
_SAME_HEADING, _SAME_BIAS = 0.3, 2.0  # radians and microtesla


@dataclass(frozen=True)
class Hypotheses(FrameTable):
    """The filter changes the arrays in place."""

    means: Floats
    """(k, SIZE)"""
    covariances: Floats
    """(k, SIZE, SIZE)"""
    disturbances: Floats
    """(k,) the variance of a field that the map lacks, as the latest readings show it."""
    scatters: Floats
    """(k,) the same, of the differences between the sensors."""
    scores: Floats
    """(k,) the log odds against the robot being in no mapped place."""
    fitted: Floats
    """(k,) length scales of the latest path along which the map has fitted."""
    is_followed: Bools
    """(k,) it was found or given, and is kept until a better one is found."""

    @classmethod
    def around(
        cls, poses: Floats, pose_covariance: Floats, bias: Floats, bias_std: float, lasting: Floats
    ) -> Hypotheses:
        """At (k, 4) positions and yaws. `lasting` is the covariance of the lasting errors."""
        count, c = len(poses), len(lasting)
        means = np.zeros((count, SIZE))
        means[:, POSE], means[:, BIAS] = poses, bias
        covariance = np.diag(
            [0.0] * 4 + [_SCALE_STD**2, _VEER_STD**2] + [bias_std**2] * 3 + [1.0] * 6
        )
        covariance[POSE, POSE] = pose_covariance
        covariance[LASTING : LASTING + c, LASTING : LASTING + c] = lasting
        zeros = np.zeros((4, count))
        return cls(means, np.tile(covariance, (count, 1, 1)), *zeros, np.zeros(count, bool))  # type: ignore[call-arg]

    def are_close(self, distance: float, angle: float) -> Bools:
        """(k, k)"""
        positions, yaws = self.means[:, POSITION], self.means[:, YAW]
        is_near = np.linalg.norm(positions[:, None] - positions, axis=2) < distance
        return np.asarray(is_near & (np.abs(wrapped(yaws[:, None] - yaws)) < angle))

    def merged(self, distance: float) -> Hypotheses:
        """The best first. Of those that have come together, the best stands for all."""
        ordered = self[np.argsort(-self.scores, kind="stable")]
        if len(ordered) == 1:
            return ordered
        heirs = ordered.are_close(distance, _SAME_HEADING).argmax(axis=1)
        while (heirs != heirs[heirs]).any():
            heirs = heirs[heirs]
        ordered.is_followed[heirs[ordered.is_followed]] = True
        biases = ordered.means[:, BIAS]
        is_alike = np.abs(biases - biases[heirs]).max(axis=1) < _SAME_BIAS
        np.maximum.at(ordered.fitted, heirs[is_alike], ordered.fitted[is_alike])
        return ordered[heirs == np.arange(len(ordered))]

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, 4) poses from the mixture."""
        odds = np.exp(self.scores - self.scores.max())
        rows = rng.choice(len(self), count, p=odds / odds.sum())
        roots = np.linalg.cholesky(self.covariances[rows, POSE, POSE] + 1e-12 * np.eye(4))
        return np.asarray(self.means[rows, POSE] + (roots @ rng.normal(size=(count, 4, 1)))[..., 0])

    def spreads(self) -> Floats:
        return spreads_of(self.covariances)


def spreads_of(covariances: Floats) -> Floats:
    """(k,) the standard deviation of the horizontal position, in its worst direction."""
    xx, xy, yy = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    return np.asarray(np.sqrt((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)))
