"""The error of one node's pose relative to another's, which odometry and loops both measure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from ...poses.angles import wrapped
from .planar import Planar, xy


@dataclass(frozen=True)
class Relative(FrameTable):
    """A point that is fixed to one node is the same as a point that is fixed to another."""

    nodes: Ints
    """(k, 2)"""
    arms: Planar
    """(k, 2) from each node to the point, in that node's odometry axes."""
    turns: Floats
    """The second node's heading correction less the first's."""

    def linearised(self, poses: Floats) -> tuple[Floats, Floats, Ints]:
        """Errors (k, 3) in the first node's odometry axes, Jacobians (k, 3, 6), and columns.

        `poses` is (n, 3): each node's position, and the correction of its heading.
        """
        first, second = poses[self.nodes[:, 0]], poses[self.nodes[:, 1]]
        back = np.exp(-1j * first[:, 2])
        arm = np.exp(1j * second[:, 2]) * self.arms[:, 1]
        reach = back * ((second - first)[:, :2] @ [1, 1j] + arm)
        errors = np.column_stack(
            [xy(reach - self.arms[:, 0]), wrapped(second[:, 2] - first[:, 2] - self.turns)]
        )
        slopes = np.column_stack([-back, -1j * back, -1j * reach, back, 1j * back, 1j * back * arm])
        turning = np.broadcast_to([0.0, 0.0, -1.0, 0.0, 0.0, 1.0], slopes.shape)
        columns = (3 * self.nodes[:, :, None] + np.arange(3)).reshape(-1, 6)
        return errors, np.stack([slopes.real, slopes.imag, turning], axis=1), columns
