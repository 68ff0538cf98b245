"""Sets the problem up for some keyframes: its nodes, and the prior that learning starts from."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..gp.learning import correlation_length
from ..gp.noise import Observations
from ..recognition.track import track_of
from ..survey.keyframes import Keyframes
from .compression import point_count
from .field_prior import FieldPrior
from .nodes import spaced_rows

_LENGTHS = (0.15, 1.0)  # metres; the detail that places a pose is finer than a building's swell
_SPACING = 0.14  # length scales for one sensor: closer samples cost more, and place no better
_NODE_SPACING, _MOST_STRIDE = 0.45, 4  # length scales, and samples
_MOST_SAMPLES = 50_000  # bounds the time and the memory
_LEAST_SIGNAL = 0.01  # microtesla


def guessed_prior(keyframes: Keyframes, channels: int) -> FieldPrior:
    track = track_of(keyframes)
    values = track.values if channels == 3 else np.linalg.norm(track.values, axis=1)[:, None]
    # Along the path, since drift lays different places on each other.
    places = np.outer(track.travel, [1.0, 0.0, 0.0])
    along = Observations(places, np.zeros((len(track), 1, 3)), values, np.zeros((len(track), 6, 0)))
    length = float(np.clip(correlation_length(along), *_LENGTHS))
    return FieldPrior.guessed(
        channels, length, float(np.sqrt(values.var(axis=0).mean())) + _LEAST_SIGNAL
    )


def sample_rows(path: Keyframes, travel: Floats, prior: FieldPrior) -> Ints:
    """The keyframes whose readings are used."""
    points = point_count(int(path.present.any(axis=0).sum()))
    spacing = _SPACING * prior.length_scale * points**0.5
    return spaced_rows(path, travel, max(spacing, travel[-1] / _MOST_SAMPLES))


def node_rows(path: Keyframes, travel: Floats, prior: FieldPrior, samples: Ints) -> Ints:
    """The keyframes whose poses are unknowns, where errors last from one to the next."""
    usual = np.median(np.diff(travel[samples], prepend=0.0)) + 1e-9
    spacing = _NODE_SPACING * prior.length_scale
    stride = int(np.clip(np.rint(spacing / usual), 1, _MOST_STRIDE))
    is_end = path.starts | np.roll(path.starts, -1)
    return np.unique(np.r_[samples[::stride], samples[-1], np.flatnonzero(is_end)])
