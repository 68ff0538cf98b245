"""The graph's unknowns in one vector: the nodes' poses, then the errors that many costs share."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from .odometry import STEADY_ERRORS
from .planar import Planar, planar, xy
from .relative import Relative
from .track import Track


class Unknowns:
    """The nodes are some of the keyframes, each with a position and a correction of its heading."""

    def __init__(self, track: Track, nodes: Ints) -> None:
        self.track, self.nodes = track, nodes
        own = 3 * len(nodes)
        self.vector = np.zeros(own + STEADY_ERRORS * len(track.spans()) + 2)
        self.poses = self.vector[:own].reshape(-1, 3)
        self.poses[:, :2] = xy(track.points[nodes])
        self._measured = self.vector.copy()
        self.steady = self.vector[own:-2].reshape(-1, STEADY_ERRORS)
        self.steady_columns = own + np.arange(self.steady.size).reshape(self.steady.shape)
        # How far the readings are ahead of their poses, and the array's own scale error.
        self.lead_column, self.motion_scale_column = len(self.vector) - 2, len(self.vector) - 1

    def undoing(self) -> Floats:
        """The step back to the measured path."""
        return self._measured - self.vector

    def node_of(self, keyframes: Ints) -> Ints:
        """The last node at or before each keyframe."""
        return np.searchsorted(self.nodes, keyframes, side="right") - 1

    def corrected(self, keyframes: Ints, points: Planar) -> tuple[Planar, Floats]:
        """Where points that were measured at these keyframes lie, and the heading's correction."""
        before = self.node_of(keyframes)
        after = np.minimum(before + 1, len(self.nodes) - 1)
        travel = self.track.travel
        start, end = travel[self.nodes[before]], travel[self.nodes[after]]
        share = (travel[keyframes] - start) / np.maximum(end - start, 1e-9)

        def seen_from(node: Ints) -> Planar:
            arms = points - self.track.points[self.nodes[node]]
            return planar(self.poses[node]) + np.exp(1j * self.poses[node, 2]) * arms

        turns = (1 - share) * self.poses[before, 2] + share * self.poses[after, 2]
        return (1 - share) * seen_from(before) + share * seen_from(after), turns

    def linearised(
        self, relative: Relative, effects: Floats, columns: Ints
    ) -> tuple[Floats, Floats, Ints]:
        """Errors, Jacobians and columns, where the (k, c) `columns` add (k, 3, c) `effects`."""
        errors, jacobians, own_columns = relative.linearised(self.poses)
        return (
            errors + (effects @ self.vector[columns][..., None])[..., 0],
            np.concatenate([jacobians, effects], axis=2),
            np.hstack([own_columns, columns]),
        )


def as_effects(moves: Planar) -> Floats:
    """(k, 3, 1) of an unknown that shifts, and does not turn."""
    return np.column_stack([xy(moves), np.zeros(len(moves))])[..., None]
