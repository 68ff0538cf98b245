"""Which earlier samples each block of samples is predicted from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from .nodes import Samples

_REACH = 2.5  # length scales, past which another pass predicts nothing
_OTHER_PASS = 5.0  # length scales of travel
_CANDIDATES = 160
_CLOSE = 0.3  # length scales; samples that are nearer to a block than this are equally good


@dataclass(frozen=True)
class Shape:
    block: int
    history: tuple[int, ...]
    """How many samples before the block's first each of its own pass lies."""
    across: int

    @classmethod
    def of(cls, points: int) -> Shape:
        """For frames of so many virtual sensors. The work grows with the square of all points."""
        if points <= 2:
            return cls(8, (24, 13, 8, 5, 3, 2, 1), 18)
        return cls(4, (8, 4, 2, 1), 8) if points <= 5 else cls(4, (5, 2, 1), 6)


@dataclass(frozen=True)
class Neighbourhoods:
    members: Ints
    """(B, k) samples of other passes, then of the block's own, and last the block. -1 is none."""
    block: int
    is_linked: Bools
    """(B,) whether another pass is among them, and not only the block's own past."""

    def __getitem__(self, blocks: Ints | Bools) -> Neighbourhoods:
        return Neighbourhoods(self.members[blocks], self.block, self.is_linked[blocks])

    @property
    def filled(self) -> Ints:
        """The members, with the block's last sample where there is none."""
        return np.where(self.members >= 0, self.members, self.members.max(axis=1, keepdims=True))


def neighbourhoods_of(
    samples: Samples,
    points: Floats,
    length_scale: float,
    is_within_reach: Callable[[Ints, Ints], Bools],
    first: int = 0,
) -> Neighbourhoods:
    """`points` are the samples' (n, s, 3) virtual sensors. Those before `first` only predict.

    `is_within_reach` says of (B,) samples and (B, k) earlier ones whether their relative pose is
    known so well that the field's gradient points to the truth.
    """
    shape, centres = Shape.of(points.shape[1]), points.mean(axis=1)
    pieces = np.r_[samples.pieces, -1]
    numbers = np.arange(first, len(samples))
    begins = np.maximum(np.searchsorted(samples.pieces, samples.pieces[first:]), first)
    starts = numbers[(numbers - begins) % shape.block == 0]
    own = (starts[:, None] + np.r_[-np.array(shape.history), : shape.block]).clip(-1, len(samples))
    own[pieces[own] != pieces[starts, None]] = -1
    blocks = own[:, -shape.block :]
    middles = (starts + blocks.max(axis=1)) // 2

    radius = np.linalg.norm(points[0] - centres[0], axis=1).max()
    near = cKDTree(centres).query(
        centres[middles], _CANDIDATES, distance_upper_bound=_REACH * length_scale + radius
    )[1]
    is_open = (near < starts[:, None]) & ~(near[..., None] == own[:, None]).any(axis=2)
    order = np.argsort(~is_open, axis=1, kind="stable")[:, : max(1, is_open.sum(axis=1).max())]
    near, is_open = (np.take_along_axis(each, order, axis=1) for each in (near, is_open))
    near[~is_open] = 0
    is_open &= is_within_reach(middles, near)
    places = centres[near]

    def distances_to(others: Ints) -> Floats:
        """From each candidate to the nearest of its block's (B, k) samples, in length scales."""
        nearest = np.full(near.shape, np.inf)
        for column in others.T:
            apart = places - centres[column, None]
            squares = np.einsum("bka,bka->bk", apart, apart)
            nearest = np.where(column[:, None] >= 0, np.minimum(nearest, squares), nearest)
        return np.sqrt(nearest) / length_scale

    # Greedily, the candidate that is nearest to the block and furthest from those chosen.
    closeness = is_open * (_CLOSE + distances_to(blocks)) ** -1.5
    novelty = np.minimum(distances_to(own[:, : -shape.block]), 1.0) + 0.01
    links, every = np.full((len(starts), shape.across), -1), np.arange(len(starts))
    for column in range(shape.across):
        best = np.argmax((closeness * novelty).round(6), axis=1)
        links[:, column] = np.where(closeness[every, best] > 0, near[every, best], -1)
        closeness[every, best] = 0.0
        novelty = np.minimum(novelty, distances_to(links[:, column, None]) + 0.01)
    links = links[:, (links >= 0).any(axis=0)]
    travel = samples.travel
    is_other = travel[starts, None] - travel[links] > _OTHER_PASS * length_scale
    is_other |= pieces[starts, None] != pieces[links]
    is_linked = np.asarray((is_other & (links >= 0)).any(axis=1))
    return Neighbourhoods(np.hstack([links, own]), shape.block, is_linked)
