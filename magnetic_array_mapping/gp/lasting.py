"""Errors of a reading that last along the path, such as those of a bias or a wrong heading.

They are shared by all sensors of a frame, and their correlation falls exponentially with travel.
Evidence holds only errors of single frames, so there each stands as a larger error of every frame.
That is enough for the gradients. A full solve takes that stand-in out, and models them as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..common.numerics import LOWEST_EXPONENT
from .evidence import Evidence

LENGTH = 1.0  # metres of travel, at the least; about as far as a robot goes between two turns
_OTHER_PASS = 3 * LENGTH  # of travel between two frames at one place
_LENGTHS_SEEN = 20
_SAMPLE = 1000


@dataclass(frozen=True)
class LastingErrors:
    root: tuple[tuple[float, ...], ...]
    """(c, c) R, where R R^T is their covariance over a reading's channels."""
    repeats: float
    """How many frames share one error, in effect."""
    in_magnitude: float
    """The variance that they add to a reading's magnitude. noise_std includes it."""
    length: float = LENGTH
    """Metres of travel over which their correlation falls to 1 / e."""

    def correlation(self, first: Floats, second: Floats) -> Floats:
        """Between the errors at these distances along the path."""
        return correlation(first, second, self.length)

    @property
    def covariance(self) -> Floats:
        return np.array(self.root) @ np.array(self.root).T

    def scaled(self, factor: float) -> LastingErrors:
        root = tuple(map(tuple, (factor * np.array(self.root)).tolist()))
        return replace(self, root=root, in_magnitude=float(factor**2 * self.in_magnitude))

    def stand_in(self, width: int) -> Floats:
        """The variance that stands for them, for each of a frame's `width` values."""
        return np.resize(self.repeats * self.covariance.diagonal(), width)

    def taken_out(self, evidence: Evidence) -> Evidence:
        """The evidence with only the errors of single frames."""
        present = evidence.weights > 0
        variances = np.where(present, evidence.weights, 1.0) ** -2.0
        own = np.maximum(variances - self.stand_in(present.shape[1]), 1e-9 * variances)
        return replace(evidence, weights=present / np.sqrt(own))


def correlation(first: Floats, second: Floats, length: float = LENGTH) -> Floats:
    return np.exp(np.maximum(np.abs(first[:, None] - second) / -length, LOWEST_EXPONENT))


def longest_shown(centres: Floats, travel: Floats) -> float:
    """The longest that errors can be seen to last. Along one pass they look like the field, so it
    takes many times their length of path that another pass has taken too."""
    repeated = float(meetings(centres, travel)[1].mean()) * float(travel[-1] - travel[0])
    return LENGTH + repeated / _LENGTHS_SEEN


def meetings(centres: Floats, travel: Floats) -> tuple[Ints, Bools]:
    """Some frames from evenly along the path, and whether another pass comes near each."""
    sample = np.unique(np.searchsorted(travel, np.linspace(travel[0], travel[-1], _SAMPLE)[:-1]))
    others = np.flatnonzero(np.diff(travel // (LENGTH / 2), prepend=-1))
    near = cKDTree(centres[others]).query(centres[sample], 8, distance_upper_bound=LENGTH)[1]
    apart = np.abs(np.r_[travel[others], np.nan][near] - travel[sample, None])
    return sample, np.asarray((apart > _OTHER_PASS).any(axis=1))
