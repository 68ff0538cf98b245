"""Distance and turning along a path."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints


def travel_along(positions: Floats) -> Floats:
    """From the first position to each."""
    return np.cumsum(np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1))


def turning_along(quaternions: Floats) -> Floats:
    """Radians about the vertical from the first orientation to each, not wrapped."""
    rotations = Rotation.from_quat(np.array(quaternions)).as_matrix()
    steps = np.einsum("nij,nkj->nik", rotations[1:], rotations[:-1])
    yaws = np.arctan2(steps[:, 1, 0] - steps[:, 0, 1], steps[:, 0, 0] + steps[:, 1, 1])
    return np.r_[0.0, np.cumsum(yaws)]


def smooth_travel(positions: Floats, recordings: Ints) -> Floats:
    """Along a slightly smoothed path, or jitter would count. It rests between recordings."""
    from scipy.ndimage import gaussian_filter1d  # slow to import, and not needed to read a map

    steps = np.zeros(len(positions))
    for rows in spans_of(recordings):
        if len(moves := np.diff(positions[rows], axis=0)):
            smooth = gaussian_filter1d(moves, 1.0, axis=0, mode="nearest")
            steps[rows][1:] = np.linalg.norm(smooth, axis=1)
    return np.cumsum(steps)


def spans_of(recordings: Ints) -> list[slice]:
    edges = np.r_[0, np.flatnonzero(np.diff(recordings)) + 1, len(recordings)].tolist()
    return [slice(*pair) for pair in pairwise(edges)]
