"""The sparse posterior. A cell is summarised, and its window solved, when it is first asked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ....poses.travel import travel_along
from ...evidence import Evidence, groups
from ...model import FieldModel
from ..updates import Updates
from .blend import Answer, Blended
from .cells import EVERYWHERE, Cell, Space, as_boxes, cells_of, gaps_between, summaries_of
from .effort import Effort, effort_for
from .frames import Compression
from .pivots import Pivots, interpolated
from .summary import Summary
from .window import Window

_CONTEXT = 3.2  # length scales, within which frames matter to each other
_HALO_AT_READINGS = 270  # where the cell's own readings say nearly all
_FEW_POINTS = 600  # in all; they are not worth any shortcut
_LIVE_HALO = 400
_MANY = 4  # points for each of a cell's pivots, from which on interpolating is quicker
_INTERPOLATED = 0.003  # of the noise's variance, that may be left out between such points


@dataclass(frozen=True)
class _PathEnd:
    frame_count: int
    travel: float
    centre: Floats


class SparsePosterior(Blended):
    def __init__(
        self,
        cells: Sequence[Cell],
        halo: int,
        windows: dict[int, Window],
        end: _PathEnd,
        updates: Updates,
        at_once: Evidence | None = None,
    ) -> None:
        """`at_once` is all evidence, if it came at once."""
        super().__init__(cells[0].space, halo, np.array([cell.box for cell in cells]), windows)
        self.cells, self._end, self.updates, self._at_once = cells, end, updates, at_once

    @classmethod
    def fit(
        cls,
        evidence: Evidence,
        model: FieldModel,
        is_sketch: bool = False,
        effort: Effort | None = None,
    ) -> SparsePosterior:
        effort = effort or effort_for(evidence.targets.size, is_sketch)
        space = Space.around(evidence, model, effort)
        travel = travel_along(evidence.centres)
        cells = cells_of(space, EVERYWHERE, evidence, np.arange(len(evidence)), travel)
        end = _PathEnd(len(evidence), travel[-1], evidence.centres[-1])
        return cls(cells, space.effort.halo, {}, end, Updates(), evidence)

    def extended(self, evidence: Evidence) -> SparsePosterior:
        """A window that is far from the new frames hardly changes, and stays."""
        space, end, cells = self.space, self._end, list(self.cells)
        travel = end.travel + travel_along(np.vstack([end.centre, evidence.centres]))[1:]
        frames, places = end.frame_count + np.arange(len(evidence)), space.placed(evidence.centres)
        length = space.model.hyperparameters.length_scale
        reach = space.model.live_reach * length
        windows, changed = dict(self._windows), []
        for index, rows in self._by_region(places):
            old = cells[index]
            joined = Evidence.join([old.evidence, evidence[rows]])
            numbers, along = np.r_[old.frames, frames[rows]], np.r_[old.travel, travel[rows]]
            cells[index], *more = cells_of(space, old.region, joined, numbers, along)
            cells += more
            box = np.array([places[rows].min(axis=0), places[rows].max(axis=0)])
            is_near = (
                gaps_between(box, self.cell_boxes) < (reach + _CONTEXT * length / 2) / space.spacing
            )
            for cell in [index, *np.flatnonzero(is_near).tolist()]:
                windows.pop(cell, None)
            points = evidence.points[rows].reshape(-1, 3)
            changed.append([points.min(axis=0) - reach, points.max(axis=0) + reach])
        end = _PathEnd(end.frame_count + len(evidence), travel[-1], evidence.centres[-1])
        halo = min(self.effort.halo, _LIVE_HALO)  # a wider one could not keep up with a robot
        return SparsePosterior(
            cells, halo, windows, end, self.updates.followed_by(np.array(changed))
        )

    def settled(self) -> SparsePosterior:
        """As if all frames had come at once."""
        if self._at_once is not None:
            return self
        return SparsePosterior.fit(self.evidence(), self.space.model, effort=self.effort)

    def summaries(self, cells: Sequence[int]) -> list[Summary]:
        return summaries_of([self.cells[cell] for cell in cells])

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        places = self.space.placed(points[:: 1 + len(points) // 100])
        reach = _CONTEXT * self.space.model.hyperparameters.length_scale / self.space.spacing
        gaps = gaps_between(as_boxes(places)[:, None], self.cell_boxes).min(axis=0)
        near = [self.cells[cell].evidence for cell in np.flatnonzero(gaps < reach).tolist()]
        if not near:
            return None
        evidence = Evidence.join(near)
        gaps = np.linalg.norm(self.space.placed(evidence.centres)[:, None] - places, axis=2)
        rows = np.flatnonzero(gaps.min(axis=1) < reach)
        return evidence[rows[:: 1 + len(rows) // most]] if len(rows) else None

    def evidence(self) -> Evidence:
        return self._at_once or Evidence.gathered([(c.frames, c.evidence) for c in self.cells])

    def boxes(self) -> Floats:
        return np.array([cell.bounds for cell in self.cells])

    def slopes_at_evidence(self) -> Answer:
        evidence = self.evidence()
        return self.slopes_at_frames(evidence.centres, evidence.points, are_moved=False)

    def slopes_at_frames(self, centres: Floats, points: Floats, are_moved: bool = True) -> Answer:
        """Each frame is answered whole, by the window of the cell whose region it lies in."""
        cells, rows = zip(*self._by_region(self.space.placed(centres)), strict=True)
        summaries, model = self.summaries(cells), self.space.model

        def ask(window: Window, k: int) -> Floats:
            if points[..., 0].size <= _FEW_POINTS:
                return _both(window, points[rows[k]].reshape(-1, 3)).reshape(len(rows[k]), -1, 4)
            return _at_frames(model, window, points[rows[k]], summaries[k].pivots, are_moved)

        answers = self.with_halo(min(self.effort.halo, _HALO_AT_READINGS)).asked(cells, ask)
        both = np.empty((len(points), answers[0].shape[1], 4))
        for own, answer in zip(rows, answers, strict=True):
            both[own] = answer
        return both[..., 0], both[..., 1:]

    def _by_region(self, places: Floats) -> list[tuple[int, Ints]]:
        regions = np.array([cell.region for cell in self.cells])
        owners = np.zeros(len(places), np.int64)
        for rows in groups(np.floor(places / 64).astype(np.int64)):
            own = places[rows]
            around = np.array([own.min(axis=0), own.max(axis=0)])
            near = np.flatnonzero(gaps_between(around, regions) == 0)
            is_inside = (own[:, None] >= regions[near, 0]) & (own[:, None] < regions[near, 1])
            owners[rows] = near[is_inside.all(axis=2).argmax(axis=1)]
        return [(int(owners[rows[0]]), rows) for rows in groups(owners[:, None])]


def _at_frames(
    model: FieldModel, window: Window, points: Floats, pivots: Floats, are_moved: bool
) -> Floats:
    """(n, m c, 4) the mean and its gradient at (n, m, 3) sensors. Where they are many, both are
    interpolated, as the gradient is a field much like the mean. `pivots` are the cell's."""
    variance = _INTERPOLATED * model.hyperparameters.noise_std**2
    compression = Compression.of(model, points, variance)
    kept = points[:, compression.sensors].reshape(-1, 3)
    if len(kept) <= (_MANY if are_moved else 2) * len(pivots):
        pivots = kept
    elif are_moved:
        precisions = np.full(len(kept), len(pivots) / len(kept) / variance)
        pivots = Pivots.among(model, kept, precisions, 1.0).points
    both = _both(window, pivots)
    if pivots is not kept:
        both = interpolated(model, pivots, both, kept)
    both = compression.spread(both.reshape(len(points), len(compression.sensors), -1))
    return both.reshape(len(points), -1, 4)


def _both(window: Window, points: Floats) -> Floats:
    mean, gradient = window.slopes(points)
    return np.column_stack([mean.ravel(), gradient.reshape(-1, 3)])
