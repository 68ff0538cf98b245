"""Answers at any points, from the windows of the nearest cells, blended so that no seam shows."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ....arrays import Floats, Ints
from ....common.forking import pure_map
from ...evidence import groups
from .cells import CELL_NUMBERS, Space, as_boxes, gaps_between
from .summary import Summary
from .window import Window, number_count

Answer = tuple[Floats, Floats]
Result = TypeVar("Result")
Own = TypeVar("Own", bound="Blended")

_MARGINS, _WIDENING = (0.6, 2.0), 0.1  # of a blend, in spacings; and for each from the readings
_FAR = 40.0  # length scales from the readings, from which to twice as far the prior takes over
_GROUP = 32.0  # spacings across the points that look for their cells together
_NUMBERS_A_NEIGHBOUR = 24  # of the halo, for each cell that it is drawn from
_WHOLE = 2  # halos: up to here, one window over all cells costs no more than overlapping ones
_MOST_WHOLE = 6500  # numbers, which take 340 MB
_GLANCE = 0.45  # of the halo
_PIECE = 2000  # points of one window that one core answers


class Blended(ABC):
    def __init__(
        self, space: Space, halo: int, cell_boxes: Floats, windows: dict[int, Window]
    ) -> None:
        self.space, self.cell_boxes, self._windows = space, cell_boxes, windows
        self.effort = (
            space.effort
            if halo == space.effort.halo
            else replace(space.effort, halo=halo, variance_halo=0)
        )

    @abstractmethod
    def summaries(self, cells: Sequence[int]) -> list[Summary]: ...

    def predict(self, points: Floats) -> Answer:
        if self._for_variances is not self:
            return self.slopes(points)[0], self._for_variances.predict(points)[1]
        return self._blended(points, Window.predict, self.space.model.prior_covariance(points))

    def predict_with_slopes(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        mean, gradient = self.slopes(points)
        return mean, self._for_variances.predict(points)[1], gradient

    @property
    def _for_variances(self) -> Blended:
        return self._narrower or self

    @cached_property
    def _narrower(self) -> Blended | None:
        return self.with_halo(self.effort.variance_halo) if self.effort.variance_halo else None

    def slopes(self, points: Floats) -> Answer:
        return self._blended(
            points, Window.slopes, np.zeros((len(points), *self.space.model.shape, 3))
        )

    def with_halo(self: Own, halo: int, variance_halo: int = 0) -> Own:
        """It shares the summaries."""
        effort = replace(self.effort, halo=halo, variance_halo=variance_halo)
        if effort == self.effort:
            return self
        other = copy.copy(self)
        other.effort, other._windows = (
            effort,
            dict(self._windows) if halo == self.effort.halo else {},
        )
        for kept in ("whole", "_narrower"):
            vars(other).pop(kept, None)
        return other

    def at_a_glance(self: Own) -> Own:
        """A map that needed a wide halo would show seams without a good part of it."""
        return self if self.whole else self.with_halo(int(_GLANCE * self.effort.halo))

    def work_for(self, points: int) -> float:
        """About the operations that the variances at so many points take."""
        halo = self.effort.variance_halo or self.effort.halo
        numbers = halo + CELL_NUMBERS if self.whole is None else self.whole.size
        return float(points * np.prod(self.space.model.shape) * numbers**2)

    def neighbours(self, cell: int, halo: int) -> list[int]:
        """The cell itself, and then the others that its halo is drawn from."""
        gaps = gaps_between(self.cell_boxes[cell], self.cell_boxes).round(6)
        gaps[cell] = -1.0
        return list(np.argsort(gaps, kind="stable")[: 1 + halo // _NUMBERS_A_NEIGHBOUR].tolist())

    def window_of(self, cell: int, halo: int) -> Window:
        summaries = self.summaries(self.neighbours(cell, halo))
        return Window.around(self.space, self.cell_boxes[cell], summaries, halo)

    def windows(self, cells: Sequence[int]) -> list[Window]:
        """They are made when first asked for, and kept."""
        if (whole := self.whole) is not None:
            return [whole] * len(cells)
        halo, new = self.effort.halo, [cell for cell in cells if cell not in self._windows]
        self.summaries(sorted({other for cell in new for other in self.neighbours(cell, halo)}))
        for cell in new:
            self._windows[cell] = self.window_of(cell, halo)
        return [self._windows[cell] for cell in cells]

    @cached_property
    def whole(self) -> Window | None:
        """One window for all cells, if they hold few enough numbers."""
        most = min(_WHOLE * self.effort.halo, _MOST_WHOLE)
        if len(self.cell_boxes) > most // _NUMBERS_A_NEIGHBOUR // 2:
            return None
        summaries = self.summaries(range(len(self.cell_boxes)))
        if sum(map(number_count, summaries)) > most:
            return None
        return Window.over_all(self.space.model, summaries)

    def asked(self, cells: Sequence[int], ask: Callable[[Window, int], Result]) -> list[Result]:
        """`ask` of each cell's window and the cell's place among `cells`, on all cores."""
        windows = self.windows(cells)
        if self.whole is not None and cells:
            self.whole.solve()
        found = pure_map(lambda k: (ask(windows[k], k), windows[k].alpha), range(len(cells)))
        for window, (_, alpha) in zip(windows, found, strict=True):
            window.alpha = alpha  # which another process may have solved
        return [result for result, _ in found]

    def _blended(
        self, points: Floats, ask: Callable[[Window, Floats], Answer], prior: Floats
    ) -> Answer:
        mean = np.zeros((len(points), *self.space.model.shape))
        second, shares = prior.copy(), list(self._shares(points))
        cells = [cell for cell, _, _ in shares]
        answers = self.asked(cells, lambda window, k: ask(window, points[shares[k][1]]))
        for (_, rows, weights), (own_mean, own_second) in zip(shares, answers, strict=True):
            mean[rows] += (weights * own_mean.T).T
            second[rows] += (weights * (own_second - prior[rows]).T).T
        return mean, second

    def _shares(self, points: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """A cell, some of the points that it answers for, and its weights at them."""
        by_cell: dict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
        for rows, cells, weights in self.weights(points):
            if self.whole is not None:
                cells, weights = np.zeros(1, np.int64), weights.sum(axis=1, keepdims=True)
            for cell, column in zip(cells.tolist(), weights.T, strict=True):
                if (is_own := column > 0).any():
                    by_cell[cell].append((rows[is_own], column[is_own]))
        for cell, parts in by_cell.items():
            rows, weights = map(np.concatenate, zip(*parts, strict=True))
            for start in range(0, len(rows), _PIECE):
                yield cell, rows[start : start + _PIECE], weights[start : start + _PIECE]

    def weights(self, points: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """For some of the points at a time: their rows, the cells near them, and the (rows, cells)
        weights, which are smooth. What they lack of one is the prior's."""
        places = self.space.placed(points)
        far = _FAR * self.space.model.hyperparameters.length_scale / self.space.spacing
        for rows in groups(np.floor(places / _GROUP).astype(np.int64)):
            around = np.array([places[rows].min(axis=0), places[rows].max(axis=0)])
            gaps = gaps_between(around, self.cell_boxes)
            furthest = gaps.min() + np.linalg.norm(around[1] - around[0])
            cells = np.flatnonzero(gaps <= furthest + _MARGINS[1])
            gaps = gaps_between(as_boxes(places[rows])[:, None], self.cell_boxes[cells])
            nearest = gaps.min(axis=1, keepdims=True)
            margins = np.minimum(_MARGINS[0] + _WIDENING * nearest, _MARGINS[1])
            weights = _smooth_step(1 - (gaps - nearest) / margins)
            weights *= _smooth_step(2 - nearest / far) / weights.sum(axis=1, keepdims=True)
            yield rows, cells, weights


def _smooth_step(shares: Floats) -> Floats:
    shares = shares.clip(0.0, 1.0)
    return shares * shares * (3 - 2 * shares)
