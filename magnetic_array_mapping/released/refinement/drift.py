"""Odometry's drift: a random walk in x, y and heading, held at knots along the path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints

_LEAST_TRAVEL = 1e-3  # metres a frame, so that turning on the spot may drift too
_LEAST_RATE = 1e-4
# The first pose defines the map frame. A later recording starts near, not at, its stated pose.
FIRST_START_STD = np.array([1e-4, 1e-4, 1e-5])
LATER_START_STD = np.array([0.1, 0.1, 0.03])


@dataclass(frozen=True)
class Drift:
    position_rate: float
    """Metres per root metre of travel, on each horizontal axis."""
    heading_rate: float
    """Radians per root metre."""
    starts: Bools
    """(N,) the frames that begin a recording."""
    travel_before: float = 0.0
    """Metres over which the first frame may have drifted already."""
    closed_to: float | None = None
    """Once loops are closed, the metres by which two passes may still miss each other."""

    def travel(self, positions: Floats) -> Floats:
        steps = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1)
        return np.cumsum(np.where(self.starts, 0.0, np.maximum(steps, _LEAST_TRAVEL)))

    def variance(self, positions: Floats) -> Floats:
        """Each frame's horizontal drift since the first, without the heading's share."""
        restarts = np.cumsum(self.starts) * LATER_START_STD[0] ** 2
        so_far = self.position_rate**2 * self.travel(positions) + restarts
        return np.minimum(so_far, self._most_squared_error / 2)

    def squared_error(self, positions: Floats) -> Floats:
        """Roughly each frame's mean squared displacement, with the heading's share."""
        lever_squared = 2 * positions[:, :2].var(axis=0).sum()
        turned = self.heading_rate**2 * self.travel(positions) * lever_squared
        return np.minimum(2 * self.variance(positions) + turned, self._most_squared_error)

    @property
    def _most_squared_error(self) -> float:
        return np.inf if self.closed_to is None else self.closed_to**2


@dataclass(frozen=True)
class Links:
    """Quadratic costs, each on the corrections of two knots and tied to one frame."""

    frames: Ints
    knots: Ints
    """(k, 2)"""
    hessians: Floats
    """(k, 2 size, 2 size)"""
    pulls: Floats
    """(k, 2 size): minus the gradient."""


class Knots:
    """A frame's drift is interpolated between two knots. What is left counts as independent."""

    def __init__(self, drift: Drift, positions: Floats, spacing: float) -> None:
        starts = drift.starts | (np.arange(len(positions)) == 0)
        travel = drift.travel(positions)
        is_knot = starts | np.roll(starts, -1) | (np.diff(travel // spacing, prepend=0) > 0)
        self.frames = np.flatnonzero(is_knot)
        self.size = 3 if drift.heading_rate > 0 else 2
        self._positions, self._is_start = positions[self.frames], starts[self.frames]
        rates = [drift.position_rate] * 2 + [drift.heading_rate]
        self._rates = np.maximum(rates, _LEAST_RATE)[: self.size]
        self._first_std = FIRST_START_STD + np.sqrt(drift.travel_before) * np.array(rates)

        before = np.cumsum(is_knot) - 1
        self._after = np.where(np.roll(self._is_start, -1), 0, 1) + np.arange(len(self.frames))
        self._lengths = travel[self.frames[self._after]] - travel[self.frames]
        lengths = np.maximum(self._lengths[before], _LEAST_TRAVEL)
        share = (travel - travel[self.frames[before]]) / lengths
        self.pairs = np.column_stack([before, self._after[before]])
        self.shares = np.column_stack([1 - share, share])
        self.directions = np.eye(6)[:, [0, 1, 5][: self.size]]
        bridges = (share * (1 - share) * lengths)[:, None, None]
        self.leftover = bridges * (self.directions * self._rates**2 @ self.directions.T)

    def __len__(self) -> int:
        return len(self.frames)

    def at_frames(self, corrections: Floats) -> Floats:
        """(N, 6) from the knots' (k, size) corrections."""
        return np.einsum("np,npd->nd", self.shares, corrections[self.pairs]) @ self.directions.T

    def links(self, corrections: Floats) -> Links:
        """The prior, linearised: a heading error turns all the path that follows."""
        size, first = self.size, np.arange(len(self))
        pairs = np.column_stack([first, self._after])
        residuals = corrections[self._after] - corrections
        jacobians = np.tile(np.hstack([-np.eye(size), np.eye(size)]), (len(self), 1, 1))
        if size == 3:
            steps = (self._positions[self._after] - self._positions)[:, :2] @ [1, 1j]
            turned = steps * np.exp(1j * corrections[pairs, 2].mean(axis=1))
            residuals[:, :2] -= np.column_stack([(turned - steps).real, (turned - steps).imag])
            jacobians[:, :2, 2::3] = np.column_stack([turned.imag, -turned.real])[..., None] / 2
        stds = np.sqrt(np.maximum(self._lengths, _LEAST_TRAVEL))[:, None] * self._rates
        stds[self._after == first] = np.inf  # a recording's last knot links to nothing

        starts = np.flatnonzero(self._is_start)
        start_stds = np.where(starts[:, None] == 0, self._first_std, LATER_START_STD)[:, :size]
        stds = np.vstack([stds, start_stds])
        jacobians = np.vstack([jacobians, np.tile(np.eye(size, 2 * size), (len(starts), 1, 1))])
        jacobians /= stds[..., None]
        residuals = np.vstack([residuals, corrections[starts]]) / stds
        return Links(
            frames=self.frames[np.r_[first, starts]],
            knots=np.vstack([pairs, np.column_stack([starts, starts])]),
            hessians=jacobians.transpose(0, 2, 1) @ jacobians,
            pulls=-np.einsum("kij,ki->kj", jacobians, residuals),
        )
