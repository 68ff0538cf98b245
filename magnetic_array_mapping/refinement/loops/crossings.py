"""Loops where two passes cross: the one point of each at which both read the same field."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from .graph import PoseGraph
from .layout import Layout, local_variances, meetings
from .matches import Matches
from .planar import mixed, planar, xy
from .stations import HALF, Stations

_REACH = np.arange(-HALF, HALF + 1)  # stations along each pass that are searched
_PARALLEL = 0.87  # cosine; passes at a smaller angle are compared as stretches
_NOISE = 0.08  # of the field's local spread: what two passes of one point differ by
_ROUGHNESS = 2.0  # two passes' noise variance, over that of smoothed second differences
_SURE = 0.9  # the share of the probability that must lie at one point
_POINT = 4.5  # stations
_NOWHERE = 1e-4  # the likelihood of readings that agree nowhere, against perfect agreement
_BATCH = 200


def crossings(graph: PoseGraph, layout: Layout, usable: Ints) -> Matches:
    """Among the stations `usable`. One magnitude cannot find a point, so it gives none."""
    stations = graph.stations
    features = _features(stations, layout)
    one, other = _crossing_pairs(stations, layout, usable[stations.has_stretch[usable]])
    if features.shape[1] < 3 or not len(one):
        return Matches.none()
    zeros = np.zeros(len(one))
    turns, roots = layout.turns[other] - layout.turns[one], np.eye(3) + zeros[:, None, None]
    offsets = (layout.points[other] - layout.points[one]) * np.exp(-1j * layout.turns[one])
    guesses = Matches(one, other, 0 * one, offsets, turns, roots, zeros, zeros, zeros)
    doubts = graph.doubts(guesses, graph.draws())
    return Matches.join([
        _located(stations, layout, features, guesses[at : at + _BATCH], doubts[at : at + _BATCH])
        for at in range(0, len(one), _BATCH)
    ])  # fmt: skip


def _features(stations: Stations, layout: Layout) -> Floats:
    """The values in the map's axes, and an array's gradients over half a length scale."""
    values = layout.values(stations, np.arange(len(stations)))
    if stations.gradients is None:
        return values
    spins = np.exp(1j * layout.turns)
    gradients = stations.gradients * spins[:, None]
    if stations.turns_with_path:
        gradients = mixed(gradients, spins)
    return np.hstack([values, xy(gradients).reshape(len(values), -1) * HALF / 4 * stations.spacing])


def _crossing_pairs(stations: Stations, layout: Layout, rows: Ints) -> tuple[Ints, Ints]:
    later, earlier = meetings(stations, layout, rows, rows)
    tangents = layout.tangents(stations)
    crosses = np.abs((tangents[later] / tangents[earlier]).real) < _PARALLEL
    # A pass that only touches another, as at the end of a lane, may not meet it at all.
    for one, other in ((earlier, later), (later, earlier)):
        before, after = (
            ((layout.points[other + end] - layout.points[one]) / tangents[one]).imag
            for end in (-HALF // 2, HALF // 2)
        )
        crosses &= (before * after < 0) & (
            np.minimum(abs(before), abs(after)) > 2 * stations.spacing
        )
    later, earlier = later[crosses & (later > earlier)], earlier[crosses & (later > earlier)]
    is_new = (np.diff(later, prepend=-HALF) > 2) | (np.abs(np.diff(earlier, prepend=0)) > 3)
    return earlier[is_new], later[is_new]


def _located(
    stations: Stations, layout: Layout, features: Floats, guesses: Matches, doubts: Floats
) -> Matches:
    """The posterior over pairs of stations about each guess. Kept where it has one peak."""
    one, other = guesses.earlier[:, None] + _REACH, guesses.later[:, None] + _REACH
    variances = local_variances(stations) / stations.values.shape[1]
    noise = _NOISE**2 * (variances[guesses.earlier] + variances[guesses.later])
    # What is left of a smooth field after two differences is the sensors' noise.
    noise = noise[:, None] + _ROUGHNESS * (np.diff(features[one], 2, axis=1) ** 2).mean(axis=1)
    if stations.turns_with_path:  # a heading error turns the Earth's field too
        noise[:, :2] += doubts[:, 2, 2, None] * features[guesses.earlier][:, [1, 0]] ** 2
    first, second = (features[rows] / np.sqrt(noise)[:, None] for rows in (one, other))
    squares = ((first[:, :, None] - second[:, None]) ** 2).sum(axis=3)
    # The stations are a step apart, so the nearest pair still differs by part of a step's change.
    coarse = 1 + sum((np.diff(v, axis=1) ** 2).mean(axis=(1, 2)) for v in (first, second)) / 12

    back = np.exp(-1j * layout.turns[guesses.earlier])[:, None, None]
    apart = xy((layout.points[other][:, None] - layout.points[one][..., None]) * back)
    precisions = np.linalg.inv(doubts[:, :2, :2] + stations.spacing**2 * np.eye(2))
    prior = np.exp(-((apart @ precisions[:, None]) * apart).sum(axis=3) / 2)
    posterior = prior * np.exp(-squares / (2 * coarse[:, None, None]))
    i, j = np.unravel_index(posterior.reshape(len(one), -1).argmax(axis=1), posterior.shape[1:])
    i_near, j_near = (np.abs(_REACH + HALF - peak[:, None]) <= _POINT for peak in (i, j))
    at_peak = np.einsum("kij,ki,kj->k", posterior, i_near, j_near)
    # Of a prior that reaches past the search, what lies outside counts against the peak too.
    whole = (posterior + _NOWHERE * prior).sum(axis=(1, 2))
    is_sure = at_peak > _SURE * whole
    is_sure &= np.trace(doubts[:, :2, :2], axis1=1, axis2=2) < (HALF * stations.spacing / 1.5) ** 2
    is_sure &= np.maximum(np.abs(i - HALF), np.abs(j - HALF)) < HALF

    k, i, j = np.flatnonzero(is_sure), i[is_sure], j[is_sure]
    earlier, later = one[k, i], other[k, j]
    turns = layout.turns[later] - layout.turns[earlier]
    steps = np.stack([first[k, i + 1] - first[k, i - 1], second[k, j + 1] - second[k, j - 1]], 2)
    moves = [stations.points[rows + 1] - stations.points[rows - 1] for rows in (earlier, later)]
    ways = xy(np.column_stack([moves[0], moves[1] * np.exp(1j * turns)])).transpose(0, 2, 1)
    gradients = steps @ np.linalg.pinv(ways)
    across = gradients.transpose(0, 2, 1)
    information = across @ gradients + np.eye(2) / (_POINT * stations.spacing) ** 2
    offsets = np.linalg.solve(information, across @ (second[k, j] - first[k, i])[..., None])
    roots, zeros = np.zeros((len(k), 3, 3)), np.zeros(len(k))
    roots[:, :2, :2] = np.linalg.cholesky(information).transpose(0, 2, 1)
    return Matches(
        earlier, later, 0 * k, planar(offsets[..., 0]), turns, roots, zeros, zeros, zeros
    )
