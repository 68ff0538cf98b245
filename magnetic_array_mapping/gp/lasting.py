"""Errors of a reading that last along the path, such as those of a bias or a wrong heading.

They are shared by all sensors of a frame, and their correlation falls exponentially with travel.
Evidence holds only errors of single frames, so there each stands as a larger error of every frame.
That is enough for the gradients. A full solve takes that stand-in out, and models them as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..common.numerics import LOWEST_EXPONENT
from .evidence import Evidence

LENGTH = 1.0  # metres of travel; about as far as a robot goes between two turns


@dataclass(frozen=True)
class LastingErrors:
    root: tuple[tuple[float, ...], ...]
    """(c, c) R, where R R^T is their covariance over a reading's channels."""
    repeats: float
    """How many frames share one error, in effect."""
    in_magnitude: float
    """The variance that they add to a reading's magnitude. noise_std includes it."""

    @property
    def covariance(self) -> Floats:
        return np.array(self.root) @ np.array(self.root).T

    def scaled(self, factor: float) -> LastingErrors:
        root = tuple(map(tuple, (factor * np.array(self.root)).tolist()))
        return LastingErrors(root, self.repeats, float(factor**2 * self.in_magnitude))

    def stand_in(self, width: int) -> Floats:
        """The variance that stands for them, for each of a frame's `width` values."""
        return np.resize(self.repeats * self.covariance.diagonal(), width)

    def taken_out(self, evidence: Evidence) -> Evidence:
        """The evidence with only the errors of single frames."""
        present = evidence.weights > 0
        variances = np.where(present, evidence.weights, 1.0) ** -2.0
        own = np.maximum(variances - self.stand_in(present.shape[1]), 1e-9 * variances)
        return replace(evidence, weights=present / np.sqrt(own))


def correlation(first: Floats, second: Floats) -> Floats:
    """Between the errors at these distances along the path."""
    return np.exp(np.maximum(np.abs(first[:, None] - second) / -LENGTH, LOWEST_EXPONENT))
