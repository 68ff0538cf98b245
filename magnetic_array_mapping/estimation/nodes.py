"""Nodes: the keyframes whose poses are unknowns. The others follow the two beside them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..survey.keyframes import Trajectory

Path = TypeVar("Path", bound=Trajectory)
_METRES_A_RADIAN = 0.15  # so that a robot that turns on the spot gets nodes too


@dataclass(frozen=True)
class Nodes:
    rows: Ints
    """(n,) of the keyframes, rising."""
    pieces: Ints
    """(n,) the unbroken piece of the path that each lies in, counted from 0."""
    travel: Floats
    """(n,) metres along the path."""
    directions: Floats
    """(n, 6, r) the shift and the rotation vector that a unit of each unknown gives the pose."""
    followed: Floats
    """(n, 6) 1 for the parts of a move that the array follows. Odometry without orientations has
    a heading too, but its readings are along the map's axes already."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return len(self) * self.directions.shape[2]

    def columns(self, nodes: Ints) -> Ints:
        """(..., r) the numbers of these nodes' unknowns."""
        rank = self.directions.shape[2]
        return nodes[..., None] * rank + np.arange(rank)

    def moves(self, unknowns: Floats) -> Floats:
        """(n, 6, ...) from a vector of all unknowns, or from several as columns."""
        own = unknowns[: self.size].reshape(
            len(self), self.directions.shape[2], *unknowns.shape[1:]
        )
        return np.einsum("nar,nr...->na...", self.directions, own)

    def nearest(self, rows: Ints) -> Ints:
        return np.rint(np.interp(rows, self.rows, np.arange(len(self)))).astype(np.int64)

    def samples(self, rows: Ints, positions: Floats) -> Samples:
        """These rows of the keyframes, which were measured at (N, 3) positions."""
        places = np.interp(rows, self.rows, np.arange(len(self)))
        before = places.astype(np.int64)
        beside, shares = before[:, None], np.ones((len(rows), 1))
        if (share := places - before).any():
            beside = np.column_stack([before, before + (share > 0)])
            shares = np.column_stack([1 - share, share])
        return Samples(
            self, rows, beside, shares, positions[rows, None] - positions[self.rows[beside]]
        )


@dataclass(frozen=True)
class Samples:
    """Keyframes that follow the one or two nodes beside them, and turn about those."""

    nodes: Nodes
    rows: Ints
    beside: Ints
    """(n, k)"""
    shares: Floats
    arms: Floats
    """(n, k, 3) from each of those nodes, as measured."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def pieces(self) -> Ints:
        return self.nodes.pieces[self.beside[:, 0]]

    @property
    def travel(self) -> Floats:
        return self.interpolated(self.nodes.travel)

    def columns(self, samples: Ints) -> Ints:
        """(..., k r) the numbers of the unknowns that move these samples."""
        return self.nodes.columns(self.beside[samples]).reshape(*samples.shape, -1)

    def interpolated(self, of_nodes: Floats) -> Floats:
        return np.asarray(np.einsum("nk,nk...->n...", self.shares, of_nodes[self.beside]))

    def moves(self, of_nodes: Floats) -> Floats:
        """(n, 6) of the array, from the nodes' moves."""
        moves = self.interpolated(of_nodes * self.nodes.followed)
        moves[:, :3] += np.einsum(
            "nk,nka->na", self.shares, self._turned_arms(of_nodes) - self.arms
        )
        return moves

    def directions(self, of_nodes: Floats) -> Floats:
        """(n, 6, k r) the derivatives of `moves` by the unknowns."""
        own = self.nodes.directions[self.beside]
        own[:, :, :3] += np.cross(own[:, :, 3:], self._turned_arms(of_nodes)[..., None], axis=2)
        own *= (self.shares[..., None] * self.nodes.followed[self.beside])[..., None]
        return own.transpose(0, 2, 1, 3).reshape(len(self), 6, -1)

    def _turned_arms(self, of_nodes: Floats) -> Floats:
        turns = Rotation.from_rotvec(of_nodes[:, 3:]).as_matrix()[self.beside]
        return (turns @ self.arms[..., None])[..., 0]


def spaced_rows(path: Trajectory, travel: Floats, spacing: float) -> Ints:
    """Keyframes about `spacing` apart, and both ends of each recording."""
    turns = np.abs(np.einsum("nk,nk->n", path.quaternions[1:], path.quaternions[:-1]))
    turning = np.r_[0.0, np.cumsum(2 * np.arccos(np.minimum(turns, 1.0)))]
    is_node = np.diff(np.rint((travel + _METRES_A_RADIAN * turning) / spacing), prepend=-1) > 0
    is_node |= path.starts | np.roll(path.starts, -1)
    is_node[-1] = True
    return np.flatnonzero(is_node)


def moved(path: Path, moves: Floats) -> Path:
    """After (N, 6) shifts, and rotations about the map's axes."""
    turns = Rotation.from_rotvec(moves[:, 3:]) * Rotation.from_quat(np.array(path.quaternions))
    return replace(path, positions=path.positions + moves[:, :3], quaternions=turns.as_quat())
