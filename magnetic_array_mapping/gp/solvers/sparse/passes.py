"""Lasting errors in a cell: integrated out of its frames, and shared with other cells' passes.

A pass is a run of frames through the cell. The errors are a Markov chain along the path, so other
cells share them only through those at the passes' ends. Travel is counted in the errors' lengths.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from ....arrays import Floats, Ints
from ....common.numerics import LOWEST_EXPONENT

_LEAST_STEP = 1e-6  # frames at one spot have all but the same error


@dataclass(frozen=True)
class Shared:
    """How some numbers of a window follow the errors outside their cell."""

    rows: Ints
    ends: Floats
    """(passes, 2) the travel at the first and at the last frame of each."""
    links: Floats
    """(rows, passes 2 c) their covariance with a unit error at each end, through its pass alone."""


def ends_of(frames: Ints) -> Ints:
    """(passes, 2) the rows of the first and of the last frame of each."""
    firsts = np.flatnonzero(np.diff(frames, prepend=frames[0] - 2) > 1)
    return np.column_stack([firsts, np.r_[firsts[1:], len(frames)] - 1])


def integrated_out(
    with_others: Floats, with_itself: Floats, ends: Ints, travel: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each frame gives the (c, p) products of its error's columns with p others, and the (c, c)
    with themselves. The first result is what the errors explain of the others' Gram matrix. Each
    end's error has columns too, which fade along its pass. The other results are their products
    with the others and with themselves, once the errors are integrated out."""
    count, c, width = with_others.shape
    own = np.repeat(np.arange(len(ends)), ends[:, 1] - ends[:, 0] + 1)
    fading: Floats = np.zeros((count, len(ends), 2))
    fading[np.arange(count), own] = _faded(np.abs(travel[:, None] - travel[ends[own]]))
    fading = fading.reshape(count, -1)
    with_ends = (fading[:, None, :, None] * with_itself[:, :, None]).reshape(count, c, -1)
    columns = np.concatenate([with_others, with_ends], axis=2)

    kept = _faded(np.diff(travel).clip(_LEAST_STEP))
    gain = 1 / (1 - kept * kept)
    bands = np.zeros((c + 1, count, c))  # of the errors' precision
    for offset in range(c):
        bands[offset, :, : c - offset] = np.diagonal(with_itself, -offset, 1, 2)
    bands[0] += (np.r_[1.0, gain] + np.r_[gain - 1, 0.0])[:, None]
    bands[c, :-1] = -(kept * gain)[:, None]
    flat = columns.reshape(count * c, -1)
    chain = bands.reshape(c + 1, -1)[: len(flat)]
    errors = solveh_banded(chain, flat, lower=True, check_finite=False)
    pulls = columns - with_itself @ errors.reshape(columns.shape)
    by_end = (fading.T @ pulls.reshape(count, -1)).reshape(-1, columns.shape[2])
    return flat[:, :width].T @ errors[:, :width], by_end[:, :width], by_end[:, width:]


def add_shared(covariance: Floats, cells: Sequence[Shared]) -> None:
    """Adds what each cell's numbers share with those of the other cells."""
    ends = np.concatenate([cell.ends for cell in cells])
    stops = np.cumsum([len(cell.ends) for cell in cells]).tolist()
    passes = [slice(stop - len(cell.ends), stop) for cell, stop in zip(cells, stops, strict=True)]
    is_later = ends.sum(axis=1) > ends.sum(axis=1)[:, None]
    between = np.zeros(
        (len(ends), 2, len(ends), 2)
    )  # from one pass's last frame to another's first
    between[:, 1, :, 0] = _faded((ends[:, 0] - ends[:, 1, None]).clip(0.0)) * is_later
    between[:, 0, :, 1] = between[:, 1, :, 0].T
    c = cells[0].links.shape[1] // cells[0].ends.size
    reached = np.empty((len(ends), 2, c, len(covariance)))  # each number's covariance with each end
    for cell, own in zip(cells, passes, strict=True):
        between[own, :, own] = 0.0
        links = cell.links.T.reshape(cell.ends.size, -1)
        to_own = between[:, :, own].reshape(ends.size, -1)
        reached[..., cell.rows] = (to_own @ links).reshape(len(ends), 2, c, -1)
    for cell, own in zip(cells, passes, strict=True):
        covariance[cell.rows] += cell.links @ reached[own].reshape(-1, len(covariance))


def _faded(gaps: Floats) -> Floats:
    return np.exp(np.maximum(-gaps, LOWEST_EXPONENT / 4))  # products must not turn denormal
