"""Batches of rigid poses, each with the outcome of its lookup."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats, Ints

SECOND = 1_000_000_000  # stamps are integer nanoseconds: a float loses 0.2 us at today's dates
_HUGE_VARIANCE = 1e3


class Status(IntEnum):
    """Ordered so that a chain of links has the greatest status of its links."""

    FOUND = 0
    PENDING = 1
    """After the newest pose, or the frames are not connected: it may yet arrive."""
    GAP = 2
    TOO_OLD = 3
    JUMP = 4


@dataclass(frozen=True)
class Poses:
    """N poses of a child frame in its parent. Rows that are not FOUND hold some valid pose."""

    positions: Floats
    quaternions: Floats
    status: Ints
    covariances: Floats | None = None

    @classmethod
    def identity(cls, count: int, status: Status = Status.FOUND) -> Poses:
        return cls.repeated((0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0), count, status)

    @classmethod
    def repeated(cls, pose: tuple[float, ...], count: int, status: Status = Status.FOUND) -> Poses:
        """`pose` is x, y, z, qx, qy, qz, qw."""
        return cls(
            np.tile(np.array(pose[:3], float), (count, 1)),
            np.tile(np.array(pose[3:]) / np.linalg.norm(pose[3:]), (count, 1)),
            np.full(count, status, np.int64),
        )

    def __matmul__(self, child: Poses) -> Poses:
        """The pose of `child`'s child in this one's parent. Covariances are not carried."""
        rotation = Rotation.from_quat(self.quaternions)
        return Poses(
            self.positions + rotation.apply(child.positions),
            product(self.quaternions, child.quaternions),
            np.maximum(self.status, child.status),
        )

    def inverse(self) -> Poses:
        rotation = Rotation.from_quat(self.quaternions).inv()
        return Poses(-rotation.apply(self.positions), rotation.as_quat(), self.status)


def product(first: Floats, second: Floats) -> Floats:
    """Of (N, 4) quaternions. SciPy's takes ten times as long, which shows at 500 Hz."""
    (x, y, z, w), (a, b, c, d) = first.T, second.T
    return np.column_stack(
        [
            w * a + x * d + y * c - z * b,
            w * b - x * c + y * d + z * a,
            w * c + x * b - y * a + z * d,
            w * d - x * a - y * b - z * c,
        ]
    )


def ordinary_axes(covariances: Floats) -> Bools:
    """(N, 6) axes whose variance is a measurement, and not a marker such as 0, -1 or 1e6."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    return (variances > 0) & (variances < _HUGE_VARIANCE)


def rotate_covariances(covariances: Floats, quaternions: Floats) -> Floats:
    """(N, 6, 6) covariances along other axes. Markers stay put, or they would leak into all."""
    turn = np.zeros_like(covariances)
    turn[:, :3, :3] = turn[:, 3:, 3:] = Rotation.from_quat(quaternions).as_matrix()
    axes = ordinary_axes(covariances) | (np.diagonal(covariances, axis1=1, axis2=2) == 0)
    ordinary = axes[:, :, None] & axes[:, None, :]
    with np.errstate(invalid="ignore", over="ignore"):
        turned = turn @ np.where(ordinary, covariances, 0.0) @ turn.transpose(0, 2, 1)
    return np.where(ordinary, turned, covariances)


def exchange_axes(covariances: Floats, turn: Poses) -> Floats:
    """For a turn that only exchanges axes, so that an unused axis' marker goes along with it."""
    exchange = np.kron(np.eye(2), Rotation.from_quat(turn.quaternions[0]).as_matrix().round())
    order, signs = np.abs(exchange).argmax(axis=1), exchange.sum(axis=1)
    return np.asarray(covariances[:, order][:, :, order] * np.outer(signs, signs))
