"""A window: one cell's pseudo-readings and the most telling of its neighbours', solved exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import cho_solve

from ....arrays import Bools, Floats, Ints
from ...evidence import channel_rows
from ...model import FieldModel
from ..exact import conditioned, slopes_of, upper_covariance
from ..linalg import cholesky
from .cells import Space, as_boxes, gaps_between
from .passes import Shared, add_shared
from .summary import LastingSummary, Summary

_KEPT_FACTORS = 6  # only variances need a factor, and it can be made again
_SMALL = 1500  # numbers, whose factor takes 18 MB; of larger ones only the last is kept
_BY_SIZE = 0.35  # a pivot is taken from further away by this power of its spacing
_MISFIT_SPACING = 1.0  # spacings: a misfit counts as much as a pivot of this size


@dataclass(frozen=True)
class Part:
    """What a window takes of one cell."""

    summary: Summary
    pivots: Ints
    misfits: Ints

    @classmethod
    def of(cls, summary: Summary, is_taken: Bools) -> Part:
        """`is_taken` has the pivots first, and then the misfits."""
        return cls(summary, *map(np.flatnonzero, np.split(is_taken, [len(summary.pivots)])))

    @cached_property
    def rows(self) -> Ints:
        c = len(self.summary.values) // len(self.summary.pivots)
        return channel_rows(self.pivots, c)


class Window:
    def __init__(self, model: FieldModel, parts: Sequence[Part]) -> None:
        self._model, self._parts = model, parts
        self.pivots = np.concatenate([part.summary.pivots[part.pivots] for part in parts])
        self._misfit_count = sum(len(part.misfits) for part in parts)
        self.alpha: Floats | None = None
        """The pivots' weights in the mean, once they are known."""

    @classmethod
    def around(cls, space: Space, box: Floats, summaries: Sequence[Summary], halo: int) -> Window:
        """All of the first summary. Of the others it takes fine detail only from near the box."""
        by_cell = [_offered(summary, space.spacing) for summary in summaries]
        places, spacings, numbers = map(np.concatenate, zip(*by_cell, strict=True))
        stops = np.cumsum([len(own[0]) for own in by_cell])
        gaps = gaps_between(box, as_boxes(space.placed(places)))
        remoteness = (gaps + 0.5) / spacings**_BY_SIZE
        remoteness[: stops[0]], numbers[: stops[0]] = -1.0, 0
        order = np.argsort(remoteness.round(6), kind="stable")
        is_taken = np.empty(len(order), bool)
        is_taken[order] = np.cumsum(numbers[order]) <= halo
        pairs = zip(summaries, np.split(is_taken, stops[:-1]), strict=True)
        return cls(space.model, [Part.of(summary, own) for summary, own in pairs if own.any()])

    @classmethod
    def over_all(cls, model: FieldModel, summaries: Sequence[Summary]) -> Window:
        return cls(model, [Part.of(s, np.ones(len(_offered(s, 1.0)[0]), bool)) for s in summaries])

    @property
    def size(self) -> int:
        """The numbers in its pseudo-readings."""
        return sum(len(part.rows) for part in self._parts)

    def solve(self) -> Floats:
        if self.alpha is None:
            self.alpha = _solved(self)[0]
        return self.alpha

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        return slopes_of(self._model, points, self.pivots, self.solve())

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        self.alpha, factor = _solved(self)
        return conditioned(self._model, points, self.pivots, self.alpha, factor)

    def factorised(self) -> tuple[Floats, Floats]:
        """The weights and the Cholesky factor of the pseudo-readings, given the misfits."""
        lasting = [
            (p.summary, p.misfits) for p in self._parts if isinstance(p.summary, LastingSummary)
        ]
        values = [summary.misfits[taken] for summary, taken in lasting]
        values += [part.summary.values[part.rows] for part in self._parts]
        factor, first = cholesky(self._upper_covariance), self._misfit_count
        alpha = cho_solve((factor, True), np.concatenate(values), check_finite=False)
        return alpha[first:], np.asfortranarray(factor[first:, first:])

    def _upper_covariance(self) -> Floats:
        """The misfits come first."""
        matrix = upper_covariance(self._model, self.pivots, self._misfit_count)
        misfits, readings, shared = slice(0), slice(self._misfit_count), []
        for part in self._parts:
            summary, taken = part.summary, part.misfits
            readings = slice(readings.stop, readings.stop + len(part.rows))
            root = summary.noise_root[part.rows].astype(float)
            matrix[readings, readings] += root @ root.T
            if isinstance(summary, LastingSummary):
                misfits = slice(misfits.stop, misfits.stop + len(taken))
                matrix[misfits, misfits] = summary.misfit_noise[taken][:, taken]
                rows = np.r_[misfits, readings]
                links = np.vstack([summary.misfit_links[taken], summary.links[part.rows]])
                shared.append(Shared(rows, summary.ends, links))
        if len(shared) > 1:
            add_shared(matrix, shared)
        return matrix


def number_count(summary: Summary) -> int:
    return int(_offered(summary, 1.0)[2].sum())


def _offered(summary: Summary, spacing: float) -> tuple[Floats, Floats, Ints]:
    """The places of the pivots and then of the misfits, their spacings, and the numbers in each."""
    numbers = np.full(len(summary.pivots), len(summary.values) // len(summary.pivots))
    if not isinstance(summary, LastingSummary):
        return summary.pivots, summary.spacings / spacing, numbers
    sizes = _MISFIT_SPACING * np.sqrt(summary.misfit_noise.diagonal())
    return (
        np.concatenate([summary.pivots, summary.misfit_places]),
        np.concatenate([summary.spacings / spacing, sizes]),
        np.concatenate([numbers, np.ones(len(sizes), np.int64)]),
    )


def _solved(window: Window) -> tuple[Floats, Floats]:
    return (_last_small if window.size <= _SMALL else _last_large)(window)


_last_small = lru_cache(maxsize=_KEPT_FACTORS)(Window.factorised)
_last_large = lru_cache(maxsize=1)(Window.factorised)
