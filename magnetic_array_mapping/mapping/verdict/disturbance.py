"""A field of the robot's own that comes and goes, such as that of a motor's current."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import solve
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from .crossings import Crossings
from .finding import Finding, spans_in_words, stamps_of
from .steps import switches
from .tracks import Tracks

_MOST_STRETCHES = 300  # each has an unknown field
_ROUNDS = 6
_CHANGE = 0.5  # the cost of a microtesla of change, where that of a miss at a crossing is 1
_SIGNS = np.array([1.0, -1.0])  # of a pair's two passes
_PLACES_A_SWITCH = 2  # with fewer, switches at the right times could explain anything


def from_steps(tracks: Tracks) -> Finding | None:
    """It needs no crossing, but the field must switch within a few keyframes."""
    rows, steps = switches(tracks)
    if not len(rows):
        return None
    latest = np.searchsorted(rows, np.arange(len(tracks.travel))) - 1
    is_other = (latest >= 0) & (steps[latest] * steps[0] > 0)
    return _finding(tracks, is_other, float(np.median(np.abs(steps))))


def from_crossings(tracks: Tracks, crossings: Crossings) -> tuple[Finding, Floats] | None:
    """Two states in turn, however slowly they switch, with the differences that they leave."""
    rows, turns = crossings.nearest_rows, np.ones((len(crossings), 2, 1, 1))
    differences, directions = crossings.differences[:, None], turns[..., 0]
    if tracks.has_directions:
        vectors = crossings.vectors(tracks)
        turns = Rotation.from_quat(tracks.keyframes.quaternions[rows.ravel()]).as_matrix()
        turns = turns.reshape(-1, 2, 3, 3)
        differences = np.einsum("kpij,kpj,p->ki", turns, vectors, _SIGNS)
        directions = vectors / np.linalg.norm(vectors, axis=2, keepdims=True).clip(1e-9)

    size = max(tracks.length / 2, tracks.travel[-1] / _MOST_STRETCHES)
    stretches = np.unique(tracks.travel // size, return_inverse=True)[1]
    fields = _own_fields(crossings, differences, turns, stretches[rows], stretches[-1] + 1)
    levels = (fields @ np.linalg.svd(fields - fields.mean(axis=0), False)[2][0])[stretches]
    is_other = levels > np.mean(np.quantile(levels, [0.05, 0.95]))
    is_other ^= is_other[0]
    changes = np.count_nonzero(np.diff(is_other))
    if not changes or crossings.places(tracks) < _PLACES_A_SWITCH * changes:
        return None
    own = np.array([np.median(fields[stretches[is_other == s]], axis=0) for s in (False, True)])
    explained = np.einsum("kpc,kpc,p->k", own[is_other[rows] * 1], directions, _SIGNS)
    finding = _finding(tracks, is_other, float(np.linalg.norm(own[1] - own[0])))
    return finding, crossings.differences - explained


def _own_fields(
    crossings: Crossings, differences: Floats, turns: Floats, stretches: Ints, count: int
) -> Floats:
    """(count, c) the robot's field in each stretch: the least sum of the pairs' misses and of the
    field's changes, by reweighted squares. `turns` are (k, 2, c, c), to the map's axes."""
    (k, c), scale = differences.shape, float(np.median(crossings.tolerances))
    blocks = (turns * _SIGNS[:, None, None]).reshape(-1, c, c)
    pairs = sparse.bsr_matrix((blocks, stretches.ravel(), 2 * np.arange(k + 1)), (k * c, count * c))
    every = sparse.identity(count * c, format="csr")
    design = sparse.vstack([pairs.tocsr(), every[c:] - every[:-c]])
    targets = np.r_[differences.ravel(), np.zeros((count - 1) * c)]
    # Two stretches count once, however many pairs they have.
    _, place, repeats = np.unique(stretches, axis=0, return_inverse=True, return_counts=True)
    costs = np.r_[
        scale / crossings.tolerances / repeats[place.ravel()], np.full(count - 1, _CHANGE)
    ]
    fields = np.zeros(count * c)
    for _ in range(_ROUNDS):
        misses = np.linalg.norm((targets - design @ fields).reshape(-1, c), axis=1)
        weights = np.repeat(costs / np.hypot(misses, scale), c)
        normal = design.T @ sparse.diags(weights) @ design + 1e-6 / scale * every
        fields = solve(normal.toarray(), design.T @ (weights * targets), assume_a="pos")
    return fields.reshape(count, c)


def _finding(tracks: Tracks, is_other: Bools, size: float) -> Finding:
    """Nothing shows which of the two states is the disturbed one."""
    keyframes = tracks.keyframes
    is_cut = keyframes.starts | np.diff(is_other, prepend=~is_other[0])
    firsts = np.flatnonzero(is_cut)
    lasts = np.r_[firsts[1:], len(is_other)] - 1
    spans = [(int(a), int(b)) for a, b in zip(firsts, lasts, strict=True) if is_other[a]]
    return Finding(
        "disturbance",
        f"A disturbance from the robot comes and goes: {spans_in_words(keyframes, spans)}, the "
        f"readings differ by {size:.1f} uT from those at other times. Move the sensors away from "
        "motors and power cables, or keep those in one state while surveying.",
        details={"microtesla": size, "spans": stamps_of(keyframes, spans)},
    )
