"""A field of the robot's own that comes and goes, such as that of a motor's current."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import solve

from ...arrays import Bools, Floats
from .crossings import Crossings
from .finding import Finding, spans_in_words, stamps_of
from .steps import switches
from .tracks import Tracks

_MOST_STRETCHES = 400  # each has an unknown level
_ROUNDS = 8
_PLACES_A_SWITCH = 3  # with fewer, switches at the right times could explain anything


def from_steps(tracks: Tracks) -> Finding | None:
    """It needs no crossing, but the field must switch within a few keyframes."""
    rows, steps = switches(tracks)
    if not len(rows):
        return None
    latest = np.searchsorted(rows, np.arange(len(tracks.travel))) - 1
    is_other = (latest >= 0) & (steps[latest] * steps[0] > 0)
    return _finding(tracks, is_other, float(np.median(np.abs(steps))))


def from_crossings(tracks: Tracks, crossings: Crossings) -> tuple[Finding, Floats] | None:
    """Two levels in turn, however slowly they switch, with the differences that they leave."""
    size = max(tracks.length, tracks.travel[-1] / _MOST_STRETCHES)
    stretches = np.unique(tracks.travel // size, return_inverse=True)[1]
    levels = _levels(crossings, stretches[crossings.nearest_rows], stretches[-1] + 1)[stretches]
    is_other = levels > np.mean(np.quantile(levels, [0.02, 0.98]))
    is_other ^= is_other[0]
    signs = np.subtract(*is_other[crossings.nearest_rows].T, dtype=float)
    changes = np.count_nonzero(np.diff(is_other))
    if not signs.any() or crossings.places(tracks) < _PLACES_A_SWITCH * changes:
        return None
    step = float(np.median((crossings.differences * signs)[signs != 0]))
    return _finding(tracks, is_other, abs(step)), crossings.differences - step * signs


def _levels(crossings: Crossings, stretches: np.ndarray, count: int) -> Floats:
    """The least sum of the pairs' misses and of the level's changes, by reweighted squares."""
    every, scale = sparse.identity(count, format="csr"), float(np.median(crossings.tolerances))
    design = sparse.vstack(
        [every[stretches[:, 0]] - every[stretches[:, 1]], every[1:] - every[:-1]]
    )
    targets = np.r_[crossings.differences, np.zeros(count - 1)]
    # A place counts once however many pairs it has, and a change costs less than a miss there.
    _, place, pairs = np.unique(stretches, axis=0, return_inverse=True, return_counts=True)
    costs = np.r_[scale / crossings.tolerances / pairs[place.ravel()], np.full(count - 1, 0.3)]
    levels = np.zeros(count)
    for _ in range(_ROUNDS):
        weights = costs / np.hypot(targets - design @ levels, scale)
        normal = (design.T @ sparse.diags(weights) @ design).toarray() + 1e-6 / scale * np.eye(
            count
        )
        levels = solve(normal, design.T @ (weights * targets), assume_a="pos")
    return levels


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
