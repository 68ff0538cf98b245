"""The sparse posterior: solved whole, or again around some changed cells."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from ....arrays import Floats, Ints
from ....common.forking import pure_map
from ....common.resources import parallel_map
from ...evidence import Evidence
from ...model import FieldModel
from ...patches import halved
from ..updates import Updates
from .cell import Cell, Key, Space
from .halo import halo_for, has_no_gaps
from .lazy_window import LazyWindow, RecentFactors, prepare, solve_all
from .plan import EVERYWHERE, Job, Planner
from .regions import BLEND, Regions, Share, faces_of

_MARGIN, _HALO = 2, 2  # cells: what is solved again around new frames, and what that reads
_LONGEST_UPDATE = 12  # cells across a box of new frames: longer, it would mostly be old floor


class SparsePosterior:
    def __init__(
        self,
        space: Space,
        cells: Mapping[Key, Cell],
        frame_count: int,
        regions: Regions,
        factors: RecentFactors,
    ) -> None:
        self.space, self.cells, self._frame_count = space, cells, frame_count
        self._regions, self._factors = regions, factors
        self.updates = Updates()
        self._whole: Evidence | None = None  # all evidence, if it came at once

    @classmethod
    def fit(cls, evidence: Evidence, model: FieldModel, is_sketch: bool = False) -> SparsePosterior:
        """Nothing is solved until it is asked for."""
        space = Space(evidence.centres[0].copy(), model, is_sketch)
        cells = space.cells(evidence, np.arange(len(evidence)))
        every = list(cells.values())
        jobs = Planner(every, halo_for(every)).jobs(EVERYWHERE)
        unsolved = cls(space, cells, len(evidence), Regions.empty(), RecentFactors())
        posterior = unsolved._handed_over(EVERYWHERE, jobs)
        posterior._whole = evidence
        return posterior

    def extended(self, evidence: Evidence) -> SparsePosterior:
        """With more frames, solved again within a margin of them.

        The cost does not depend on the map's size. Further away, the map stays as it was.
        """
        cells = dict(self.cells)
        added = self.space.cells(evidence, self._frame_count + np.arange(len(evidence)))
        for key, cell in added.items():
            cells[key] = cells[key].joined(cell) if key in cells else cell
        count = self._frame_count + len(evidence)
        posterior = SparsePosterior(self.space, cells, count, self._regions, self._factors)
        boxes = np.array(_clusters(np.array(list(added)))) + np.array([[-_MARGIN], [_MARGIN]])
        for box in boxes:
            around = itertools.product(*map(range, box[0] - _HALO, box[1] + _HALO))
            near = [cells[key] for key in around if key in cells]  # type: ignore[index]
            # Filled floor is the dearest to solve, and needs the least halo.
            planner = Planner(near, 1 if has_no_gaps(near) else _HALO)
            posterior = posterior._handed_over(box * 1.0, planner.jobs(box * 1.0))
        # Now, so that an update that cannot be solved fails itself, and not some later query.
        solve_all(set(posterior._regions.windows) - set(self._regions.windows))
        # The rims are left out. They hardly change, and asking there would wake large old windows.
        inside = faces_of(boxes * 1.0) + BLEND * np.array([[1], [-1]])
        posterior.updates = self.updates.followed_by(self.space.metres(inside))
        return posterior

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        """Up to `most` frames of the cells around the points."""
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
        keys = np.unique((self.space.keys(points)[:, None] + steps).reshape(-1, 3), axis=0)
        near = [self.cells[key].evidence for key in map(tuple, keys.tolist()) if key in self.cells]
        stride = 1 + sum(map(len, near)) // most
        return Evidence.join([evidence[::stride] for evidence in near]) if near else None

    def evidence(self) -> Evidence:
        cells = self.cells.values()
        return self._whole or Evidence.gathered([(cell.frames, cell.evidence) for cell in cells])

    def boxes(self) -> Floats:
        corners = [corner for cell in self.cells.values() for corner in (cell.low, cell.high)]
        return self.space.metres(np.concatenate(corners).reshape(-1, 2, 3))

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        scaled = self.space.scaled(points)

        def ask(share: Share) -> tuple[Floats, Floats]:
            result = share.window.get().predict(scaled[share.rows])
            self._factors.touch(share.window.get())
            return result

        mean, variance = np.zeros(len(points)), np.ones(len(points))
        shares = self._shares(scaled)
        for share, (own_mean, own_variance) in zip(shares, parallel_map(ask, shares), strict=True):
            mean[share.rows] += share.weights * own_mean
            variance[share.rows] += share.weights * (own_variance - 1)
        signal_std = self.space.hyperparameters.signal_std
        return signal_std * mean, signal_std**2 * np.maximum(variance, 0.0)

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        scaled = self.space.scaled(points)
        shares = self._shares(scaled)
        answers = parallel_map(lambda share: share.window.get().slopes(scaled[share.rows]), shares)
        mean, gradient = np.zeros(len(points)), np.zeros((len(points), 3))
        for share, (own_mean, own_gradient) in zip(shares, answers, strict=True):
            mean[share.rows] += share.weights * own_mean
            gradient[share.rows] += share.weights[:, None] * own_gradient
            gradient[share.rows] += share.weight_slopes * own_mean[:, None]
        return self._in_units(mean, gradient)

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        cells = list(self.cells.values())
        owners = self._regions.owners(np.array(list(self.cells)))
        solve_all(owners)
        shape = (self._frame_count, max(cell.sensors for cell in cells))
        mean, gradient = np.zeros(shape), np.zeros((*shape, 3))

        answers = pure_map(lambda k: owners[k].get().slopes_in(cells[k]), range(len(cells)))
        for cell, (own_mean, own_gradient) in zip(cells, answers, strict=True):
            frames, sensors = cell.frames, cell.sensors
            mean[frames, :sensors] = own_mean.reshape(-1, sensors)
            gradient[frames, :sensors] = own_gradient.reshape(-1, sensors, 3)
        return self._in_units(mean, gradient)

    def _in_units(self, mean: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        kernel = self.space.hyperparameters
        mean *= kernel.signal_std
        gradient *= kernel.signal_std / kernel.length_scale
        return mean, gradient

    def _shares(self, scaled: Floats) -> list[Share]:
        shares = self._regions.shares(scaled)
        prepare(share.window for share in shares)
        return sorted(shares, key=lambda share: -share.window.job.cost)

    def _handed_over(self, box: Floats, jobs: list[Job]) -> SparsePosterior:
        for job in jobs:
            job.check_memory()
        regions = self._regions.replaced(box, [LazyWindow(job, self._factors) for job in jobs])
        self._factors.keep_only(regions.windows)
        return SparsePosterior(self.space, self.cells, self._frame_count, regions, self._factors)


def _clusters(keys: Ints) -> list[Ints]:
    """Boxes of bounded size that hold the keys, so that a jump does not solve all between."""
    parts = (keys[rows] for rows in halved(keys, _LONGEST_UPDATE))
    return [np.array([part.min(axis=0), part.max(axis=0) + 1]) for part in parts]
