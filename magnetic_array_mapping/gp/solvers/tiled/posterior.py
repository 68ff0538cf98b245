"""The tiled posterior. A window is solved when it is first asked, and blended at its faces."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ....common.resources import parallel_map
from ...evidence import Evidence, groups
from ...lasting import travel_along
from ...model import FieldModel
from ...posterior import Posterior
from .basis import Basis
from .cell import Cell, cells_of
from .shares import Share, shares_of
from .space import BLEND, TILE, Key, Space, overhang_of
from .window import Window

_CHUNK_POINTS = 1024
_REMEMBERED_UPDATES = 256

Answer = tuple[Floats, Floats]
Columns = Mapping[tuple[int, int], Mapping[int, Cell]]


@dataclass(frozen=True)
class _PathEnd:
    frame_count: int
    travel: float
    centre: Floats


class TiledPosterior:
    def __init__(
        self, space: Space, columns: Columns, end: _PathEnd, windows: dict[Key, Window | None]
    ) -> None:
        self._space, self._columns, self._end = space, columns, end
        self._windows = windows
        self._updates = [np.zeros((0, 2, 3))]  # the boxes of the latest extensions

    @classmethod
    def fit(
        cls, evidence: Evidence, model: FieldModel, breaks: Sequence[float], is_sketch: bool = False
    ) -> TiledPosterior:
        space = Space.around(evidence, model, breaks, is_sketch)
        return cls(space, {}, _PathEnd(0, 0.0, evidence.centres[0]), {}).extended(evidence)

    def extended(self, evidence: Evidence) -> TiledPosterior:
        space, columns, end = self._space, dict(self._columns), self._end
        sideways, upright = map(max, space.overhang, overhang_of(evidence, space.side))
        travel = end.travel + travel_along(np.vstack([end.centre, evidence.centres]))[1:]
        cells = cells_of(space, evidence, end.frame_count, travel, (sideways, upright))
        added = [cell.key for cell in cells]
        for (x, y, band), cell in zip(added, cells, strict=True):
            column = columns[x, y] = dict(columns.get((x, y), {}))
            column[band] = column[band].joined(cell) if band in column else cell
        # A window that has the new frames only in its outer ring hardly changes, and stays.
        touched = {
            ((x + i) // TILE, (y + j) // TILE)
            for x, y, _ in added
            for i, j in itertools.product((-1, 1), repeat=2)
        }
        kept = {tile: w for tile, w in dict(self._windows).items() if w and tile[:2] not in touched}
        end = _PathEnd(end.frame_count + len(evidence), travel[-1], evidence.centres[-1])
        posterior = TiledPosterior(space, columns, end, {**kept})
        around = np.array([evidence.centres.min(axis=0), evidence.centres.max(axis=0)])
        boxes = np.array([space.box(key).clip(*around) for key in added])
        boxes += np.array([[-1.0], [1.0]]) * space.side
        posterior._updates = [*self._updates[-_REMEMBERED_UPDATES:], boxes]
        return posterior

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        side = self._space.side
        low, high = points[:, 2].min() - side, points[:, 2].max() + side
        steps = side / 2 * np.array([[-1, -1, 0], [-1, 1, 0], [1, -1, 0], [1, 1, 0]])
        places = np.unique(
            self._space.keys((points[:, None] + steps).reshape(-1, 3))[:, :2], axis=0
        )
        near = [
            cell.evidence
            for x, y in places.tolist()
            for cell in self._columns.get((x, y), {}).values()
            if low <= cell.evidence.centres[0, 2] <= high
        ]
        stride = 1 + sum(map(len, near)) // most
        return Evidence.join([evidence[::stride] for evidence in near]) if near else None

    def changed_boxes(self, earlier: Posterior) -> Floats | None:
        if isinstance(earlier, TiledPosterior):
            for index, boxes in enumerate(self._updates):
                if boxes is earlier._updates[-1]:
                    return np.concatenate([boxes[:0], *self._updates[index + 1 :]])
        return None

    def evidence(self) -> Evidence:
        cells = self._cells()
        order = np.argsort(np.concatenate([cell.frames for cell in cells]))
        return Evidence.join([cell.evidence for cell in cells])[order]

    def boxes(self) -> Floats:
        by_axis = (np.ascontiguousarray(c.evidence.points.reshape(-1, 3).T) for c in self._cells())
        return np.array([[points.min(axis=1), points.max(axis=1)] for points in by_axis])

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        def ask(window: Window, key: Key, basis: Basis, local: Floats) -> Answer:
            weights, root = window.mean(key, basis), window.root(key, basis)
            covariances = []
            for start in range(0, len(local), _CHUNK_POINTS):
                features = basis.features(local[start : start + _CHUNK_POINTS])
                scaled = (features.reshape(-1, len(basis)) @ root).reshape(features.shape)
                covariances.append(scaled @ scaled.transpose(0, 2, 1))
            return basis.slopes(weights, local)[0], np.concatenate(covariances).astype(float)

        model = self._space.model
        prior, c = model.prior_covariance(points), int(np.prod(model.shape))
        mean, covariance = np.zeros((len(points), c)), prior.reshape(len(points), c, c).copy()
        for share, (own_mean, own) in self._answers(points, ask):
            own += self._space.tolerance / 10 * np.eye(c) - prior[share.rows].reshape(own.shape)
            mean[share.rows] += share.weights[:, None] * own_mean
            covariance[share.rows] += share.weights[:, None, None] * own
        return mean.reshape(len(points), *model.shape), covariance.reshape(prior.shape)

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        def ask(window: Window, key: Key, basis: Basis, local: Floats) -> Answer:
            return basis.slopes(window.mean(key, basis), local)

        shape = self._space.model.shape
        mean = np.zeros((len(points), int(np.prod(shape))))
        gradient = np.zeros((*mean.shape, 3))
        for share, (own_mean, own_gradient) in self._answers(points, ask):
            mean[share.rows] += share.weights[:, None] * own_mean
            gradient[share.rows] += share.weights[:, None, None] * own_gradient
            gradient[share.rows] += own_mean[..., None] * share.weight_slopes[:, None]
        return mean.reshape(len(points), *shape), gradient.reshape(len(points), *shape, 3)

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        cells = self._cells()
        shape = (self._end.frame_count, max(cell.evidence.weights.shape[1] for cell in cells))
        mean, gradient = np.zeros(shape), np.zeros((*shape, 3))
        middles = np.array([self._space.box(cell.key).mean(axis=0) for cell in cells])
        tiles = np.floor(self._space.in_sides(middles) / TILE).astype(np.int64)

        def fill(members: Ints) -> None:
            window = self._window(tuple(tiles[members[0]].tolist()))
            assert window is not None
            for cell in (cells[member] for member in members):
                own = cell.basis.slopes(window.mean(cell.key, cell.basis), cell.points())
                frames, width = cell.evidence.weights.shape
                mean[cell.frames, :width] = own[0].reshape(frames, width)
                gradient[cell.frames, :width] = own[1].reshape(frames, width, 3)
            if not self._space.is_sketch:
                window.keep_roots()

        _summarise(cells)
        parallel_map(fill, groups(tiles))
        return mean, gradient

    def _cells(self) -> list[Cell]:
        return [cell for column in self._columns.values() for cell in column.values()]

    def _answers(
        self, points: Floats, ask: Callable[[Window, Key, Basis, Floats], Answer]
    ) -> list[tuple[Share, Answer]]:
        def answer(window: Window, share: Share) -> Answer:
            local = self._space.local(share.key, points[share.rows])
            return ask(window, share.key, self._space.basis(share.key[2], local), local)

        by_window: dict[Window, list[Share]] = defaultdict(list)
        for share in shares_of(self._space, points):
            if window := self._window(share.tile):
                by_window[window].append(share)
        _summarise(list({cell: None for window in by_window for cell in window.cells}))
        answers = parallel_map(
            lambda window: [(share, answer(window, share)) for share in by_window[window]],
            list(by_window),
        )
        return list(itertools.chain.from_iterable(answers))

    def _window(self, tile: Key) -> Window | None:
        """None if no reading is near, so that the prior holds."""
        if tile not in self._windows:
            space, first = self._space, TILE * np.array(tile)
            bottom = space.origin[2] + (first[2] - TILE / 2) * space.side
            cells, rings, reach = [], [], len(space.effort.least_ranks) - 1
            for i, j in itertools.product(range(-reach, TILE + reach), repeat=2):
                for band, cell in self._columns.get((first[0] + i, first[1] + j), {}).items():
                    low, high = (np.array(space.band(band)) - bottom) / space.side
                    rise = np.ceil(max(low - TILE, -high) + BLEND)
                    ring = int(max(0, -i, -j, i - TILE + 1, j - TILE + 1, rise))
                    if ring <= reach:
                        cells.append(cell)
                        rings.append(ring)
            self._windows[tile] = Window(cells, rings) if cells else None
        return self._windows[tile]


def _summarise(cells: Sequence[Cell]) -> None:
    """Before the windows, so that no two cores work on one cell or one basis."""
    new = [cell for cell in cells if not cell.is_summarised]
    parallel_map(lambda cell: cell.basis, list({cell.key[2]: cell for cell in new}.values()))
    parallel_map(Cell.summary, new)
