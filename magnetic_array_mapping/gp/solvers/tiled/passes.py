"""Lasting errors in one cell. Given their values at the two ends of a pass through the cell, those
in between have nothing to do with any other cell, and can be integrated out."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ....arrays import Floats, Ints
from ...lasting import correlation
from ..linalg import cholesky, solve_lower


def gram_with_ends(
    chunks: Iterable[Floats], channels: int, frames: Ints, travel: Floats
) -> tuple[Floats, Floats]:
    """The products of the features, of the errors at the ends and of the targets with each other,
    and the ends' travel. A chunk's columns are the features, the targets and the errors."""
    c, grams, by_frame = channels, [], []
    for chunk in chunks:
        flat = chunk.reshape(-1, chunk.shape[2])[:, :-c]
        grams.append(flat.T @ flat)
        by_frame.append(chunk[..., -c:].transpose(0, 2, 1) @ chunk)
    with_others, with_itself = np.split(np.concatenate(by_frame), [-c], axis=2)

    passes = np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames) > 1) + 1)
    ends = [np.unique(travel[rows[[0, -1]]].round(6)) for rows in passes]
    size, count = len(grams[0]), c * sum(map(len, ends))
    gram = np.zeros((size + count, size + count))
    gram[:size, :size] = np.sum(grams, axis=0)
    start, explained = size, []
    for rows, own_ends in zip(passes, ends, strict=True):
        to_ends = correlation(travel[rows], own_ends)
        through = np.linalg.solve(correlation(own_ends, own_ends), to_ends.T).T
        variances, axes = np.linalg.eigh(
            correlation(travel[rows], travel[rows]) - through @ to_ends.T
        )
        # The pass's errors are these columns times the ends, then times standard normal numbers.
        columns = np.kron(np.hstack([through, axes * np.sqrt(variances.clip(0.0))]), np.eye(c))
        square = columns.T @ (with_itself[rows] @ columns.reshape(len(rows), c, -1)).reshape(
            columns.shape
        )
        cross = columns.T @ with_others[rows].reshape(-1, size)

        k = c * len(own_ends)
        own = slice(start, start := start + k)
        gram[own, :size], gram[:size, own], gram[own, own] = cross[:k], cross[:k].T, square[:k, :k]
        between = np.zeros((len(square) - k, len(gram)))
        between[:, :size], between[:, own] = cross[k:], square[k:, :k]
        factor = cholesky((np.eye(len(between)) + square[k:, k:]).copy)
        explained.append(solve_lower(factor, between))
    stacked = np.vstack(explained)
    gram -= stacked.T @ stacked
    order = np.r_[: size - 1, size : size + count, size - 1]
    return gram[np.ix_(order, order)], np.concatenate(ends)
