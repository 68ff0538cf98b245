"""What loop closure needs of each keyframe: where the sensors are, and one reading for them all."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from ...survey.keyframes import Keyframes
from .planar import Planar, planar

_LEAST_WIDTH = 0.02  # metres, RMS: a narrower array measures no gradient above its noise
_LAG = 0.5  # metres: a turn fits in it, and the field itself changes little
# A vector changes about three times as much as its magnitude, in squares. Far more than that
# comes from turning, so the orientations or the mountings are wrong.
_MOST_ROUGHNESS = 7.0
_CLEAR_BIAS = 3.0  # standard errors


@dataclass(frozen=True)
class Track:
    """In the odometry's axes, with a row a keyframe."""

    recordings: Ints
    """Numbered from 0."""
    points: Planar
    """The middle of the sensors."""
    heights: Floats
    travel: Floats
    """Horizontal metres, which stand still between recordings."""
    clock: Floats
    """Seconds, or the travel where there are no times."""
    yaws: Floats
    """The turning so far."""
    values: Floats
    """(N, 3) vectors or (N, 1) magnitudes."""
    gradients: Planar | None
    """Of each value, if the array is wide enough."""
    turns_with_path: bool
    """The values are vectors, and a heading error turns them as it turns the path."""

    def __len__(self) -> int:
        return len(self.points)

    def spans(self) -> list[slice]:
        return spans_of(self.recordings)


def spans_of(recordings: Ints) -> list[slice]:
    edges = np.r_[0, np.flatnonzero(np.diff(recordings)) + 1, len(recordings)].tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def track_of(keyframes: Keyframes) -> Track:
    """Every keyframe must have a reading present."""
    recordings = keyframes.recordings()
    rotations = Rotation.from_quat(np.array(keyframes.quaternions)).as_matrix()
    shares = keyframes.present / keyframes.present.sum(axis=1, keepdims=True)
    middle = (shares[:, None] @ keyframes.offsets)[:, 0]
    centres = keyframes.positions + np.einsum("nij,nj->ni", rotations, middle)
    points = planar(centres)
    travel = _travel(points, recordings)

    readings: Floats = keyframes.magnitudes[..., None]
    axes = np.ones((len(keyframes), 1, 1))
    values = (shares[:, None] @ readings)[:, 0]
    if keyframes.has_vectors:
        in_body = (shares[:, None] @ keyframes.vectors)[:, 0]
        vectors = _steady_vectors(in_body, rotations, travel, recordings)
        if vectors is not None:
            readings, axes, values = keyframes.vectors.astype(float), rotations, vectors

    gradients = None
    if keyframes.present.shape[1] > 2 and keyframes.oriented.all():
        arms = (keyframes.offsets - middle[:, None]) @ rotations[:, :2].transpose(0, 2, 1)
        gradients = _gradients(arms, shares, readings, axes)
    has_times = all(np.ptp(keyframes.times[rows]) > 0 for rows in spans_of(recordings)[:1])
    steps = np.einsum("nij,nkj->nik", rotations[1:], rotations[:-1])
    yaws = np.arctan2(steps[:, 1, 0] - steps[:, 0, 1], steps[:, 0, 0] + steps[:, 1, 1])
    return Track(
        recordings=recordings,
        points=points,
        heights=centres[:, 2],
        travel=travel,
        clock=keyframes.times if has_times else travel,
        yaws=np.r_[0.0, np.cumsum(yaws)],
        values=values,
        gradients=gradients,
        turns_with_path=values.shape[1] == 3 and bool(keyframes.oriented.all()),
    )


def _travel(points: Planar, recordings: Ints) -> Floats:
    """Along a slightly smoothed path, or jitter would count as travel."""
    steps = np.zeros(len(points))
    for rows in spans_of(recordings):
        if len(moves := np.diff(points[rows])):
            steps[rows][1:] = np.abs(gaussian_filter1d(moves, 1.0, mode="nearest"))
    return np.cumsum(steps)


def _steady_vectors(
    in_body: Floats, rotations: Floats, travel: Floats, recordings: Ints
) -> Floats | None:
    """In the odometry's axes and without the robot's own field. None if they swing as it turns."""
    vectors = np.einsum("nij,nj->ni", rotations, in_body)
    later = np.minimum(np.searchsorted(travel, travel + _LAG), len(travel) - 1)
    later = np.where(recordings[later] == recordings, later, np.arange(len(later)))
    turns = (rotations[later] - rotations).reshape(-1, 3)
    changes = (vectors[later] - vectors).ravel()

    # Each direction of the bias is taken only as far as the turns show it clearly.
    strengths, directions = np.linalg.eigh(turns.T @ turns)
    strengths = np.maximum(strengths, 1e-9)
    bias = directions.T @ (turns.T @ changes) / strengths
    overlap = max(1.0, float(np.mean(later - np.arange(len(later)))))
    variances = np.mean((changes - turns @ directions @ bias) ** 2) * overlap / strengths
    bias *= np.maximum(0.0, 1 - _CLEAR_BIAS**2 * variances / np.maximum(bias**2, 1e-12))
    vectors = vectors - rotations @ (directions @ bias)

    magnitudes = np.linalg.norm(vectors, axis=1)
    roughness = np.sum((vectors[later] - vectors) ** 2)
    is_steady = roughness <= _MOST_ROUGHNESS * np.sum((magnitudes[later] - magnitudes) ** 2)
    return vectors if is_steady else None


def _gradients(arms: Floats, shares: Floats, readings: Floats, axes: Floats) -> Planar | None:
    """Of a plane through each frame's readings. `axes` turns the readings into the values' axes."""
    weighted = (arms * shares[..., None]).transpose(0, 2, 1)
    spread = weighted @ arms
    is_wide: Bools = np.linalg.eigvalsh(spread)[:, 0] > _LEAST_WIDTH**2
    if is_wide.mean() < 0.9:  # a few frames may lack sensors
        return None
    spread[~is_wide] += _LEAST_WIDTH**2 * np.eye(2)
    slopes = np.linalg.solve(spread, weighted @ readings) @ axes.transpose(0, 2, 1)
    return np.asarray(slopes[:, 0] + 1j * slopes[:, 1])
