"""A bounded sample of a survey: small patches, from the places where passes meet."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...gp.evidence import groups
from ...gp.patches import sensor_sample, spread_seeds
from ...survey.keyframes import Keyframes

_PLACE_WIDTH = 4.0  # length scales
_FEWEST_PLACES, _CANDIDATES = 8, 96
_FEWEST_FRAMES = 6  # of a place
_PATCH_READINGS = {1: 240, 3: 130}  # by channels: the exact solver takes some milliseconds
# Of a frame, by channels. Only the differences within a frame are free of its pose error.
_FEWEST_SENSORS = {1: 8, 3: 4}
_SAME_PASS = 10  # keyframes that a pass may spend outside a place


class Effort(NamedTuple):
    patches: int
    area: float
    """Of a place and its patches, over the usual."""


@dataclass(frozen=True, eq=False)
class Patch:
    place: int
    """Patches of one place share no frame, but they do share errors that last."""
    frames: Ints
    sensors: Ints
    """(frames, k)"""
    passes: Ints
    """Each frame's pass through the place, counted from 0."""


def pick_patches(
    keyframes: Keyframes, length_scale: float, channels: int, effort: Effort
) -> list[Patch]:
    """About as many as the effort says, or fewer if that takes all readings."""
    count, width = effort.patches, _PLACE_WIDTH * length_scale * effort.area**0.5
    places = _best(keyframes, _places(keyframes.positions, width), count)
    size, patches = round(_PATCH_READINGS[channels] * effort.area), []
    for number, frames in enumerate(places):
        hands = -(-count // len(places))
        per_frame = min(hands * size // len(frames), size // _FEWEST_FRAMES)
        per_frame = min(max(per_frame, _FEWEST_SENSORS[channels]), keyframes.present.shape[1])
        stride = -(-len(frames) * per_frame // size)
        passes, rng = _passes(frames), np.random.default_rng(frames[0])
        for first in np.unique(np.arange(hands) * stride // hands):
            own = frames[first::stride]
            values = np.where(keyframes.present[own], keyframes.magnitudes[own], np.nan)
            sensors = sensor_sample(values, per_frame, rng)
            patches.append(Patch(number, own, sensors, passes[first::stride]))
    return patches


def _places(positions: Floats, width: float) -> list[Ints]:
    """The frames nearest to each of some seeds. A small survey gets narrower places."""
    for _ in range(4):
        seeds = spread_seeds(positions, _CANDIDATES, width)
        if len(seeds) >= _FEWEST_PLACES:
            break
        width *= 0.7
    nearest = cKDTree(positions[seeds]).query(positions, distance_upper_bound=width)[1]
    near = np.flatnonzero(nearest < len(seeds))
    return [near[rows] for rows in groups(nearest[near, None]) if len(rows) >= _FEWEST_FRAMES]


def _passes(frames: Ints) -> Ints:
    return np.cumsum(np.diff(frames, prepend=frames[0]) > _SAME_PASS)


def _best(keyframes: Keyframes, places: list[Ints], count: int) -> list[Ints]:
    """Places with many passes in many directions, and some for each recording that shares any."""
    recordings, scores, visitors = keyframes.recordings(), [], []
    for frames in places:
        steps = keyframes.positions[frames] - keyframes.positions[np.maximum(frames - 2, 0)]
        directions = steps / np.maximum(np.linalg.norm(steps, axis=1), 1e-9)[:, None]
        variety = 1.2 - np.linalg.norm(directions.mean(axis=0))  # passes in step count a little
        scores.append(round(variety * np.sqrt(1 + _passes(frames)[-1]), 6))
        visitors.append(np.unique(recordings[frames]))
    visits, left = np.zeros(recordings[-1] + 1), list(range(len(places)))
    chosen: list[Ints] = []
    while left and len(chosen) < count:
        needs = [1 / (1 + visits[own].min()) if len(own) > 1 else 0.0 for own in visitors]
        best = left.pop(int(np.argmax([scores[k] * (1 + 10 * needs[k] ** 2) for k in left])))
        visits[visitors[best]] += len(visitors[best]) > 1
        chosen.append(places[best])
    return chosen
