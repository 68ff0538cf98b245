"""Stations: the track at even steps of travel, so that passes at any speed can be compared."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from ..arrays import Bools, Floats, Ints
from ..poses.planar import Planar, unit
from .track import Track

HALF = 15  # stations on each side of a stretch's middle
_SPACINGS = (0.06, 0.15)  # metres: from steel just under the sensor to a large hall
_STATIONS_PER_LENGTH = 8  # of the field's length scale, so a stretch holds a few hills
_LONGEST_GAP = 12  # stations between two keyframes; over more, the field is unknown
_MOST_PER_KEYFRAME = 8  # stations; bounds the memory if positions are not in metres


@dataclass(frozen=True)
class Stations:
    spacing: float
    keyframes: Ints
    """The nearest one."""
    recordings: Ints
    points: Planar
    tangents: Planar
    heights: Floats
    values: Floats
    slopes: Floats
    """Of the values, per metre along the path."""
    is_known: Bools
    """Keyframes lie close by."""
    has_stretch: Bools
    """All within HALF stations are known, and of one recording."""
    turns_with_path: bool
    variety: float
    """How many of the values' channels change independently, from 1 to 3."""

    def __len__(self) -> int:
        return len(self.points)


def stations_of(track: Track) -> Stations:
    spacing = _spacing(track)
    parts = [_resampled(track, rows, spacing) for rows in track.spans()]
    joined: dict[str, Any] = {key: np.concatenate([p[key] for p in parts]) for key in parts[0]}
    gram = joined["slopes"].T @ joined["slopes"] + 1e-12
    variety = float(np.trace(gram) ** 2 / (gram**2).sum())
    return Stations(
        spacing=spacing, turns_with_path=track.turns_with_path, variety=variety, **joined
    )


def _spacing(track: Track) -> float:
    """From the field's length scale, which two lags' mean squared changes give."""

    def change(lag: float) -> float:
        later = np.minimum(np.searchsorted(track.travel, track.travel + lag), len(track) - 1)
        squares = ((track.values[later] - track.values) ** 2).sum(axis=1)
        return float(np.mean(squares * (track.recordings[later] == track.recordings)))

    lags = np.geomspace(0.15, 4.0, 12)
    changes = np.maximum.accumulate([change(lag) for lag in lags])
    # A squared-exponential field has made this share of its change after one length scale.
    length = np.interp((1 - np.exp(-0.5)) * changes[-1], changes, lags)
    least = track.travel[-1] / (_MOST_PER_KEYFRAME * len(track))
    return float(max(np.clip(length / _STATIONS_PER_LENGTH, *_SPACINGS), least))


def _resampled(track: Track, rows: slice, spacing: float) -> dict[str, Any]:
    travel = track.travel[rows]
    marks = np.arange(travel[0], travel[-1] + spacing / 2, spacing)
    places = np.interp(marks, travel, np.arange(len(travel)))
    before = places.astype(int)
    after = np.minimum(before + 1, len(travel) - 1)

    def at_marks(array: Any) -> Any:
        share = (places - before).reshape(-1, *[1] * (array.ndim - 1))
        return array[rows][before] * (1 - share) + array[rows][after] * share

    def slope(array: Any, blur: float) -> Any:
        return gaussian_filter1d(array, blur, axis=0, order=1, mode="nearest") / spacing

    points, values = at_marks(track.points), at_marks(track.values)
    is_known = travel[after] - travel[before] <= _LONGEST_GAP * min(spacing, _SPACINGS[1])
    keyframes = rows.start + np.rint(places).astype(int)
    return {
        "keyframes": keyframes,
        "recordings": track.recordings[keyframes],
        "points": points,
        "tangents": unit(slope(points.real, 2.0) + 1j * slope(points.imag, 2.0)),
        "heights": at_marks(track.heights),
        "values": gaussian_filter1d(values, 0.7, axis=0, mode="nearest"),
        "slopes": slope(values, 1.0),
        "is_known": is_known,
        "has_stretch": minimum_filter1d(is_known, 2 * HALF + 1, mode="constant", cval=False),
    }
