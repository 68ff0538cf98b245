"""The sensors' own offsets: a pattern that travels with an array, and says that it stands still."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from ...survey.keyframes import Keyframes
from .planar import xy
from .track import Track

_RARE = 0.02  # the share of the travel along an axis that says too little about the slope there


def without_pattern(
    frames: Keyframes, readings: Floats, rotations: Floats, track: Track, pairs: Ints, nodes: Ints
) -> Floats:
    """(n, m, c) readings in the array's axes, at the `nodes`. `pairs` of them overlap."""
    fullest = int(frames.present.sum(axis=1).argmax())
    is_working = frames.present[fullest]
    offsets = frames.offsets[fullest] - frames.offsets[fullest, is_working].mean(axis=0)
    offsets *= is_working[:, None]
    axes = np.linalg.svd(offsets, full_matrices=False)[2][:2].T
    present = frames.present[..., None]
    means = (readings * present).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    counts = np.maximum(present.sum(axis=0), 1)
    readings = readings - ((readings - means) * present).sum(axis=0) / counts

    # That took the field's mean slope too. Unlike the offsets', it shows from frame to frame.
    pairs = pairs[(frames.present[pairs] == is_working).all(axis=(1, 2))]
    moves, changes = (
        np.diff(track.points[nodes[pairs]]),
        np.diff(track.values[nodes[pairs]], axis=1),
    )
    steps = xy(moves)[..., None, :] @ rotations[pairs, :2] @ axes
    if track.turns_with_path:
        changes = (changes[..., None, :] @ rotations[pairs])[..., 0, :]
    slopes = np.linalg.pinv(offsets @ axes) @ readings[pairs]
    excess = ((steps @ slopes)[..., 0, :] - changes).mean(axis=1)
    # The robot's own field changes the mean reading too, as the robot turns.
    yaws = track.yaws[nodes[pairs]]
    turning = np.diff(yaws) if track.turns_with_path else xy(np.diff(np.exp(1j * yaws))[:, 0])
    causes = np.hstack([steps.mean(axis=(1, 2)), turning])
    gram = causes.T @ causes
    ridge = 1e-9 + _RARE * np.trace(gram[:2, :2]) * (np.arange(len(gram)) < 2)
    slope = np.linalg.solve(gram + np.diag(ridge), causes.T @ excess)[:2]
    return np.asarray(readings - offsets @ axes @ slope)
