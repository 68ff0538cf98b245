"""Compares two stretches of path: how alike their readings are, and how they lie to each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...common.frame_table import FrameTable
from .matches import Matches, roots_along
from .planar import Planar, mixed, planar, turned_about_z, unit, xy
from .stations import HALF, Stations

_WINDOW = np.arange(-HALF, HALF + 1)
_SHIFTS = np.arange(-3, 4)  # stations that the search may be off by
_MEAN_WEIGHT = 0.15  # of a constant difference, which a bias or a day's change can make
_SHAPE_SCALE = 9.0  # stations, RMS: paths that differ by this much are as unlike as two places
_CHANCE = 0.3  # the mismatch that the likest of some unrelated stretches has
_MOST_MISMATCH = 0.4  # a match that is no evidence may still carry a run over a poor stretch
_RESOLUTION = 0.005  # microtesla; a simulator's field that is flatter than this is no landmark
_PERFECT = 0.01  # a smaller mismatch says no more, since no two passes are the same
_EVIDENCE = ([1.0, 2.0], [2.25, 5.0])  # half the independent numbers in a stretch, by its variety
_PLAY = 1.5  # gaps: the field may change less across the passes than along them
_VAGUE = 7.0  # a poor match was picked for its likeness, so it understates its own errors
_LEAST_STD = 0.15  # stations, as the field between keyframes is interpolated
_LEAST_TURN_STD = 0.002
_BATCH = 2000


@dataclass(frozen=True)
class _Aligned(FrameTable):
    """Pairs of stretches, the later turned onto the earlier."""

    one: Ints
    """(k, w) the earlier one's stations."""
    other: Ints
    directions: Ints
    turns: Planar
    differences: Floats
    """(k, w, c) of the values."""
    squares: Floats
    """Their mean square, with little of their mean's."""
    apart: Planar
    """(k, w) how the paths' shapes differ."""
    mismatch: Floats
    """About 1 for unrelated stretches."""


def compare(stations: Stations, pairs: Ints) -> Matches:
    """The matches among (k, 3) earlier and later stations and directions."""
    parts = [Matches.none()]
    for at in range(0, len(pairs), _BATCH):
        aligned = _aligned(stations, *pairs[at : at + _BATCH].T)
        parts.append(_measured(stations, aligned[aligned.mismatch < _MOST_MISMATCH]))
    return Matches.join(parts)


def mismatches(stations: Stations, pairs: Ints) -> Floats:
    """About 1 for unrelated stretches, and 0 for equal ones."""
    return _aligned(stations, *pairs.T).mismatch


def _aligned(stations: Stations, earlier: Ints, later: Ints, directions: Ints) -> _Aligned:
    shifted = np.clip(earlier[:, None] + _SHIFTS, 0, len(stations) - 1)
    shifted = np.where(stations.has_stretch[shifted], shifted, earlier[:, None])
    other = later[:, None] + directions[:, None] * _WINDOW
    # The last channel, which no turn changes, is enough to find the shift.
    channel = stations.values[:, -1]
    costs = (channel[shifted[..., None] + _WINDOW] - channel[other][:, None]).var(axis=2)
    one = shifted[np.arange(len(shifted)), costs.argmin(axis=1), None] + _WINDOW

    first, second = stations.values[one], stations.values[other]
    paths = [_centred(stations.points[rows]) for rows in (one, other)]
    variation = _bumps(first) + _bumps(second) + 1e-12
    shape_weight = variation / (_SHAPE_SCALE * stations.spacing) ** 2
    alignment = shape_weight * np.mean(paths[0] * paths[1].conj(), axis=1)
    if stations.turns_with_path:
        alignment += np.mean(planar(first) * planar(second).conj(), axis=1)
        second = turned_about_z(second, unit(alignment)[:, None])
    differences, apart = second - first, paths[1] * unit(alignment)[:, None] - paths[0]
    squares = (differences.var(axis=1) + _MEAN_WEIGHT * differences.mean(axis=1) ** 2).sum(axis=1)
    squares += _RESOLUTION**2
    mismatch = (squares + shape_weight * _rms(apart) ** 2) / variation
    return _Aligned(one, other, directions, unit(alignment), differences, squares, apart, mismatch)


def _measured(stations: Stations, pairs: _Aligned) -> Matches:
    ways = pairs.turns * pairs.directions
    tangents = unit(stations.tangents[pairs.one] + stations.tangents[pairs.other] * ways[:, None])
    slopes = stations.slopes[pairs.other] * pairs.directions[:, None, None]
    if stations.turns_with_path:
        slopes = turned_about_z(slopes, pairs.turns[:, None])
    slopes = (slopes + stations.slopes[pairs.one]) / 2
    least = _LEAST_STD * stations.spacing
    gaps = np.sqrt(pairs.squares) / (_rms(np.linalg.norm(slopes, axis=2)) + 1e-12) + 0.1 * least

    gradients = (slopes + 1j * _sideways(stations, pairs, tangents, slopes)) * tangents[..., None]
    axes = np.exp(0.5j * np.angle((tangents**2).sum(axis=1)))
    shifts, along_std, across_std = _shifts(
        pairs, gradients, tangents, axes, gaps, stations.spacing
    )
    roots = roots_along(
        axes, least + along_std, least + across_std, _turn_std(stations, pairs, gaps)
    )
    vagueness = 1 + _VAGUE * pairs.mismatch
    return Matches(
        earlier=pairs.one[:, HALF],
        later=pairs.other[:, HALF],
        directions=pairs.directions,
        offsets=shifts + pairs.apart[:, HALF],
        turns=np.angle(pairs.turns),
        roots=roots / vagueness[:, None, None],
        play=_PLAY * gaps * vagueness,
        gaps=gaps,
        evidence=np.interp(stations.variety, *_EVIDENCE)
        * np.maximum(np.log(_CHANCE / (pairs.mismatch + _PERFECT)), 0.0),
    )


def _sideways(stations: Stations, pairs: _Aligned, tangents: Planar, slopes: Floats) -> Floats:
    """(k, w, c) how the values change to the left. Zero where that is not known."""
    if stations.gradients is not None:
        second = stations.gradients[pairs.other] * pairs.turns[:, None, None]
        if stations.turns_with_path:
            second = mixed(second, pairs.turns[:, None])
        return np.asarray(((stations.gradients[pairs.one] + second) / 2 / tangents[..., None]).imag)
    sideways = np.zeros(slopes.shape)
    if stations.turns_with_path:
        # The field has no curl, so the forward component changes to the left as fast as the
        # left component changes forward.
        sideways[..., :2] = xy((planar(slopes) / tangents).imag * tangents)
    return sideways


def _shifts(
    pairs: _Aligned, gradients: Planar, tangents: Planar, axes: Planar, gaps: Floats, spacing: float
) -> tuple[Planar, Floats, Floats]:
    """The shift that explains the differences up to a constant; its errors along and across."""
    count, _, channels = gradients.shape
    left = _centred(pairs.differences - (gradients.conj() * pairs.apart[..., None]).real)
    left = left.reshape(count, len(_WINDOW) * channels, 1)
    design = xy(_centred(gradients) / axes[:, None, None]).reshape(*left.shape[:2], 2)
    gram, pull = (design.transpose(0, 2, 1) @ values for values in (design, left))

    # Where the gradient says little, the readings' likeness still says that the passes are close.
    normals = xy(1j * tangents / axes[:, None]) / gaps[:, None, None]
    prior = normals.transpose(0, 2, 1) @ normals / len(_WINDOW) + np.eye(2) / (HALF * spacing) ** 2
    shifts = np.zeros((count, 2, 1))
    for _ in range(2):
        # What is left is smooth, and so worth about one independent error a channel.
        noise = ((left - design @ shifts) ** 2).sum(axis=1, keepdims=True) / channels + 1e-12
        covariances = np.linalg.inv(gram / noise + prior)
        shifts = covariances @ pull / noise
    wander = gaps * covariances[:, 1, 1] * prior[:, 1, 1]  # which neighbouring matches share
    stds = np.sqrt(covariances[:, 0, 0]), np.sqrt(covariances[:, 1, 1] + wander**2)
    return planar(shifts[..., 0]) * axes, *stds


def _turn_std(stations: Stations, pairs: _Aligned, gaps: Floats) -> Floats:
    """From the paths' shapes, or from the field's direction if that is surer."""
    stds = (_rms(pairs.apart) + gaps) / (_rms(_centred(stations.points[pairs.one])) + 1e-9)
    if stations.turns_with_path:
        horizontal = _rms(planar(stations.values[pairs.one])) + 1e-9
        stds = np.minimum(stds, _rms(np.linalg.norm(pairs.differences, axis=2)) / horizontal)
    return _LEAST_TURN_STD + stds


def _centred(windows: Any) -> Any:
    return windows - windows.mean(axis=1, keepdims=True)


def _rms(windows: Any) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.abs(windows) ** 2, axis=1)))


def _bumps(windows: Floats) -> Floats:
    """The variance in (k, w, c) windows. A plain slope counts little: it looks alike all along."""
    ramp = _WINDOW / np.linalg.norm(_WINDOW)
    trend = ((ramp @ windows) ** 2).sum(axis=1) / len(ramp)
    total = windows.var(axis=1).sum(axis=1)
    return np.asarray(np.minimum(total, 4 * np.maximum(total - trend, 0.0)))
