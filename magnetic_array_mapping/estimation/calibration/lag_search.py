"""Finds a lag so long that the field's gradient no longer points to it, by trying many."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats
from ...gp.patches import nearest_frames
from ...poses.travel import travel_along
from ...survey.keyframes import Keyframes
from .errors import timeline_of

_LONGEST = 4.0  # seconds; more is a difference of clocks, which input.time_offset is for
_STRIDE = 0.25  # length scales of travel between two lags that are tried
_MOST_TRIES = 30  # to each side
_NEIGHBOURS, _NEAR, _OTHER_PASS = 12, 0.3, 2.0  # a count; length scales apart; and of travel
_FRAMES = 3000  # around the middle of the path
_LEAST_SWEEP = 0.3  # of the largest: a direction that changes less does so with the field alone
_FEWEST_PAIRS = 30
_CLEARLY_BETTER = 0.5  # of the disagreement: the best of sixty wrong lags gives about 0.8


def long_lag(keyframes: Keyframes, length_scale: float) -> float:
    """The further lag at which passes agree far better than now, or 0 if there is none."""
    timeline = timeline_of(keyframes)
    rows = nearest_frames(keyframes.positions, len(keyframes) // 2, np.inf, most=_FRAMES)
    speed = float(np.median(np.linalg.norm(timeline.rates(rows, 0.0)[0], axis=1)))
    readings = np.dstack([keyframes.magnitudes[rows], keyframes.vectors[rows]])
    present = keyframes.present[rows, :, None]
    values = np.sum(readings * present, axis=1) / present.sum(axis=1)
    values[:, 1:] /= np.maximum(values[:, :1], 1e-9)  # the magnitude, and then the direction
    travel = travel_along(keyframes.positions)[rows] / length_scale

    tries = int(np.clip(_LONGEST * speed / (_STRIDE * length_scale), 1, _MOST_TRIES))
    lags = np.linspace(-_LONGEST, _LONGEST, 2 * tries + 1)
    places = (timeline.at(rows, -lag)[0] / length_scale for lag in lags)
    misfits = np.array([_disagreement(own, travel, values) for own in places])
    best = int(np.argmin(misfits))
    is_clear = np.isfinite(misfits[tries]) and misfits[best] < _CLEARLY_BETTER * misfits[tries]
    return float(lags[best]) if is_clear else 0.0


def _disagreement(positions: Floats, travel: Floats, values: Floats) -> float:
    """Between each reading and the nearest one of another pass, apart from any bias."""
    nearest = cKDTree(positions).query(positions, _NEIGHBOURS, distance_upper_bound=_NEAR)[1]
    nearest = np.where(nearest < len(values), nearest, np.arange(len(values))[:, None])
    is_other = np.abs(travel[nearest] - travel[:, None]) > _OTHER_PASS
    rows = np.flatnonzero(is_other.any(axis=1))
    if len(rows) < _FEWEST_PAIRS:
        return np.inf
    changes = values[rows] - values[nearest[rows, is_other[rows].argmax(axis=1)]]
    bias = np.linalg.lstsq(changes[:, 1:], changes[:, 0], rcond=_LEAST_SWEEP)[0]
    return float(np.abs(changes[:, 0] - changes[:, 1:] @ bias).mean())
