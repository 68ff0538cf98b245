"""A localiser's errors: each keeps its stated size, but lasts for some distance along the path.

The errors in x, y and heading are an Ornstein-Uhlenbeck process: two frames that are a distance d
apart along the path have the correlation exp(-d / length).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..gp.noise import Observations
from .drift import Links

PLANAR = [0, 1, 5]
"""The axes of a pose that a localiser estimates."""

_STRIDE = 6  # frames to measure a step over, so that the errors themselves add little travel
_LEAST_STEP = 1e-3  # metres a frame, so that no two frames have the very same error
_LEAST_STD = 1e-4  # metres or radians, so that an axis without error has a prior all the same
CLOSEST_KNOTS = 0.5  # length scales: closer ones cost much, and the field cannot tell them apart


@dataclass(frozen=True)
class Persistence:
    length: float
    """Metres of travel over which the errors' correlation falls to 1 / e."""
    scale: float = 1.0
    """The errors' standard deviation, over the stated one."""
    is_certain: bool = False
    """The readings show the errors more clearly than any misfit of the kernel could feign."""

    def unaveraged_share(self, centres: Floats) -> float:
        """Of the errors' effect on a map, the part that independent errors would not have had."""
        return 1 - float(np.tanh(steady_travel(centres)[-1] / len(centres) / self.length / 2))


def steady_travel(centres: Floats) -> Floats:
    """Each frame counts at least a usual step, as a localiser also updates while it turns."""
    padded = np.pad(centres, [(_STRIDE // 2, _STRIDE // 2), (0, 0)], mode="edge")
    steps = np.linalg.norm(padded[_STRIDE:] - padded[:-_STRIDE], axis=1) / _STRIDE
    return np.cumsum(np.maximum(steps, max(float(np.median(steps)), _LEAST_STEP)))


class PersistentKnots:
    """The errors at knots along the path. A frame's is interpolated between two of them, and what
    is left counts as its own."""

    def __init__(
        self, persistence: Persistence, observations: Observations, length_scale: float
    ) -> None:
        stated = observations.pose_roots @ observations.pose_roots.transpose(0, 2, 1)
        axes = PLANAR if stated[:, 5, 5].any() else PLANAR[:2]
        self.size, self.directions = len(axes), np.eye(6)[:, axes]
        lasting = persistence.scale**2 * stated[:, axes][:, :, axes]

        spacing = np.clip(persistence.length, CLOSEST_KNOTS * length_scale, length_scale)
        travel = steady_travel(observations.centres)
        is_knot = np.diff(travel // spacing, prepend=-1) > 0
        is_knot[-1] = True
        self.frames = np.flatnonzero(is_knot)
        before = np.cumsum(is_knot) - 1
        self.pairs = np.column_stack([before, np.minimum(before + 1, len(self) - 1)])
        distances = np.abs(travel[self.frames[self.pairs]] - travel[:, None]) / persistence.length
        self.shares, unexplained = _between(np.exp(-distances))
        self._correlations = np.exp(-np.diff(travel[self.frames]) / persistence.length)

        variances, vectors = np.linalg.eigh(lasting[self.frames])
        stds = np.sqrt(np.maximum(variances, _LEAST_STD**2))
        self._whiteners = vectors / stds[:, None] @ vectors.transpose(0, 2, 1)

        others = 1 - self.directions.sum(axis=1)
        self.own_covariances = stated * others * others[:, None]
        """(N, 6, 6) of the error that is each frame's own."""
        self.own_covariances += (
            unexplained[:, None, None] * self.directions @ lasting @ self.directions.T
        )

    def __len__(self) -> int:
        return len(self.frames)

    def at_frames(self, corrections: Floats) -> Floats:
        """(N, 6) from the knots' (k, size) corrections."""
        return np.einsum("np,npd->nd", self.shares, corrections[self.pairs]) @ self.directions.T

    def links(self, corrections: Floats) -> Links:
        """The prior: each knot's error given the one before, and the first's given nothing."""
        knots = np.arange(len(self))
        pairs = np.column_stack([np.maximum(knots - 1, 0), knots])
        kept = np.r_[0.0, self._correlations][:, None, None]
        jacobians = np.concatenate([-kept * self._whiteners[pairs[:, 0]], self._whiteners], axis=2)
        jacobians /= np.sqrt(1 - kept**2)
        hessians = jacobians.transpose(0, 2, 1) @ jacobians
        pulls = -np.einsum("kij,kj->ki", hessians, corrections[pairs].reshape(len(self), -1))
        return Links(self.frames[pairs[:, 0]], pairs, hessians, pulls)


def _between(correlations: Floats) -> tuple[Floats, Floats]:
    """From a frame's (N, 2) correlations with its two knots: their weights in its error, and the
    share of its variance that they leave."""
    apart = 1 - correlations.prod(axis=1, keepdims=True) ** 2
    weights = correlations * (1 - correlations[:, ::-1] ** 2)
    shares = np.divide(weights, apart, out=np.full(weights.shape, 0.5), where=apart > 0)
    return shares, np.maximum(1 - (shares * correlations).sum(axis=1), 0.0)
