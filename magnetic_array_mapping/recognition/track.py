"""What recognition needs of each keyframe: where the sensors are, and one reading for them all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..poses.planar import Planar, planar
from ..poses.travel import smooth_travel, spans_of
from ..survey.keyframes import Keyframes

_LAG = 0.5  # metres: a turn fits in it, and the field itself changes little
# A vector changes about three times as much as its magnitude, in squares. Far more than that
# comes from turning, so the orientations or the mountings are wrong.
_LEAST_ROUGHNESS, _MOST_ROUGHNESS = 1.2, 7.0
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
    values: Floats
    """(N, 3) vectors or (N, 1) magnitudes."""
    turns_with_path: bool
    """The values are vectors, and a heading error turns them as it turns the path."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def has_direction(self) -> bool:
        """Whether the vectors change their direction too, as those of any real field do."""
        if self.values.shape[1] == 1:
            return False
        later = _ahead(self.travel, self.recordings)
        return _roughness(self.values, later) > _LEAST_ROUGHNESS

    def spans(self) -> list[slice]:
        return spans_of(self.recordings)


def track_of(keyframes: Keyframes) -> Track:
    """Every keyframe must have a reading present."""
    recordings = keyframes.recordings()
    rotations = Rotation.from_quat(np.array(keyframes.quaternions)).as_matrix()
    shares = keyframes.present / keyframes.present.sum(axis=1, keepdims=True)
    middle = (shares[:, None] @ keyframes.offsets)[:, 0]
    centres = keyframes.positions + np.einsum("nij,nj->ni", rotations, middle)
    points = planar(centres)
    travel = smooth_travel(centres[:, :2], recordings)
    values = shares[:, None] @ keyframes.magnitudes[..., None]
    vectors = None
    if keyframes.has_vectors:
        in_body = (shares[:, None] @ keyframes.vectors)[:, 0]
        vectors = _steady_vectors(in_body, rotations, travel, recordings)
    values = values[:, 0] if vectors is None else vectors
    return Track(
        recordings=recordings,
        points=points,
        heights=centres[:, 2],
        travel=travel,
        values=values,
        turns_with_path=values.shape[1] == 3 and bool(keyframes.oriented.all()),
    )


def _steady_vectors(
    in_body: Floats, rotations: Floats, travel: Floats, recordings: Ints
) -> Floats | None:
    """In the odometry's axes and without the robot's own field. None if they swing as it turns."""
    vectors = np.einsum("nij,nj->ni", rotations, in_body)
    later = _ahead(travel, recordings)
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
    return vectors if _roughness(vectors, later) <= _MOST_ROUGHNESS else None


def _ahead(travel: Floats, recordings: Ints) -> Ints:
    later = np.minimum(np.searchsorted(travel, travel + _LAG), len(travel) - 1)
    return np.where(recordings[later] == recordings, later, np.arange(len(later)))


def _roughness(vectors: Floats, later: Ints) -> float:
    """The squared changes of the vectors over those of their magnitudes."""
    magnitudes = np.linalg.norm(vectors, axis=1)
    changes = (np.sum((each[later] - each) ** 2) for each in (vectors, magnitudes))
    return float(next(changes) / (next(changes) + 1e-300))
