"""The tiled posterior. A window is solved when it is first asked, and blended at its faces."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ....arrays import Floats
from ....common.resources import parallel_map
from ....poses.travel import travel_along
from ...evidence import Evidence
from ...model import FieldModel
from ..updates import Updates
from .blend import Blended
from .box_basis import BoxBasis
from .box_field import BoxField
from .cell import Cell, cells_of, summarise
from .shares import Share
from .space import Space, overhang_of
from .tiling import Tiling
from .window import Window

_CHANGED = 0.5  # sides: 1.6 length scales, past which a frame adds little to what is known


@dataclass(frozen=True)
class _PathEnd:
    frame_count: int
    travel: float
    centre: Floats


class TiledPosterior(Blended):
    def __init__(self, tiling: Tiling, end: _PathEnd, updates: Updates) -> None:
        self.tiling, self.space, self._end, self.updates = tiling, tiling.space, end, updates

    @classmethod
    def fit(
        cls, evidence: Evidence, model: FieldModel, breaks: Sequence[float], is_sketch: bool = False
    ) -> TiledPosterior:
        space = Space.around(evidence, model, breaks, is_sketch)
        travel = travel_along(evidence.centres)
        tiling = Tiling.of(space, cells_of(space, evidence, 0, travel, space.overhang), evidence)
        end = _PathEnd(len(evidence), travel[-1], evidence.centres[-1])
        return cls(tiling, end, Updates())

    def extended(self, evidence: Evidence) -> TiledPosterior:
        space, end = self.space, self._end
        sideways, upright = map(max, space.overhang, overhang_of(evidence, space.side))
        travel = end.travel + travel_along(np.vstack([end.centre, evidence.centres]))[1:]
        cells = cells_of(space, evidence, end.frame_count, travel, (sideways, upright))
        end = _PathEnd(end.frame_count + len(evidence), travel[-1], evidence.centres[-1])
        around = np.array([evidence.centres.min(axis=0), evidence.centres.max(axis=0)])
        boxes = np.array([space.box(cell.key).clip(*around) for cell in cells])
        boxes += np.array([[-1.0], [1.0]]) * _CHANGED * space.side
        return TiledPosterior(self.tiling.extended(cells), end, self.updates.followed_by(boxes))

    def settled(self) -> TiledPosterior:
        """As if all frames had come at once."""
        if not self.tiling.is_live:
            return self
        return cast(TiledPosterior, self.space.model.sparse_posterior(self.evidence()))

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        side = self.space.side
        low, high = points[:, 2].min() - side, points[:, 2].max() + side
        steps = side / 2 * np.array([[-1, -1, 0], [-1, 1, 0], [1, -1, 0], [1, 1, 0]])
        places = np.unique(self.space.keys((points[:, None] + steps).reshape(-1, 3))[:, :2], axis=0)
        near = [
            cell.evidence
            for x, y in places.tolist()
            for cell in self.tiling.column(x, y)
            if low <= cell.bounds[1, 2] and cell.bounds[0, 2] <= high
        ]
        stride = 1 + sum(map(len, near)) // most
        return Evidence.join([evidence[::stride] for evidence in near]) if near else None

    def evidence(self) -> Evidence:
        tiling = self.tiling
        return tiling.at_once or Evidence.gathered([(c.frames, c.evidence) for c in tiling.cells])

    def boxes(self) -> Floats:
        return np.array([cell.bounds for cell in self.tiling.cells])

    def fields(self, shares: Sequence[Share], with_variance: bool) -> list[BoxField | None]:
        by_window: dict[Window, list[Share]] = defaultdict(list)
        for share in shares:
            if window := self.tiling.window(share.tile, share.key[2]):
                by_window[window].append(share)
        summarise(list({cell: None for window in by_window for cell in window.certain_cells()}))
        asked = list(itertools.chain.from_iterable(by_window.values()))
        boxes = self._box_bases(asked)

        def field_of(window: Window, share: Share) -> BoxField:
            basis = boxes.get(share.key[2]) or self.space.point_basis(share.points)
            return window.field(share.key, basis, with_variance)

        def fields_of(window: Window) -> list[BoxField]:
            window.solve()
            return parallel_map(lambda share: field_of(window, share), by_window[window])

        fields = itertools.chain.from_iterable(parallel_map(fields_of, list(by_window)))
        by_share = dict(zip(asked, fields, strict=True))
        return [by_share.get(share) for share in shares]

    def _box_bases(self, shares: Sequence[Share]) -> dict[int, BoxBasis]:
        """By band. At the surveyed heights, an answer does not depend on what else is asked."""
        space = self.space
        bands = {s.key[2] for s in shares if space.pays_for_a_box(s.key[2], len(s.points))}
        bands |= {share.key[2] for share in shares} & space.thin_bands

        def basis_of(band: int) -> BoxBasis:
            return space.small_basis(band) if band in space.thin_bands else space.box_basis(band)

        return dict(zip(bands, parallel_map(basis_of, list(bands)), strict=True))

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        cells, space = self.tiling.cells, self.space
        shape = (self._end.frame_count, max(cell.width for cell in cells))
        mean, gradient = np.zeros(shape), np.zeros((*shape, 3))
        by_window: dict[Window | None, list[Cell]] = defaultdict(list)
        summarise(cells)
        for cell in cells:
            by_window[self.tiling.window(space.tile_of(cell.key), cell.key[2])].append(cell)

        def fill(window: Window, cell: Cell) -> None:
            # A picture will ask for the variance, and the window's factor is at hand only now.
            with_variance = not space.is_sketch and cell.basis.is_shared
            own = window.field(cell.key, cell.basis, with_variance).slopes(cell.points())
            frames, width = len(cell.frames), cell.width
            mean[cell.frames, :width] = own[0].reshape(frames, width)
            gradient[cell.frames, :width] = own[1].reshape(frames, width, 3)

        def fill_all(window: Window | None) -> None:
            assert window is not None
            window.solve()
            parallel_map(lambda cell: fill(window, cell), by_window[window])

        parallel_map(fill_all, list(by_window))
        return mean, gradient
