"""One Gauss-Newton step for the errors that frames share: drift, and the sensors' offsets.

The field is integrated out in blocks of a few length scales, each with a field of its own. That
leaves one small dense cost a block, and keeps the work linear in the length of the path.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..common.resources import parallel_map, single_threaded_blas
from ..gp.evidence import Columns, Evidence
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.noise import sensitivities
from ..gp.solvers.sparse.cell import Cell, Space
from ..gp.solvers.sparse.plan import Planner
from .cliques import Clique, CliqueSystem
from .drift import Knots, Links

_BLOCK_CELLS = 5  # across


@dataclass(frozen=True)
class SharedErrors:
    """The unknowns are each knot's correction, then each sensor's offset."""

    knots: Knots | None
    offset_std: float
    sensors: int

    @property
    def drift_size(self) -> int:
        return len(self.knots) * self.knots.size if self.knots else 0

    @property
    def size(self) -> int:
        return self.drift_size + (self.sensors if self.offset_std else 0)

    def offsets(self, errors: Floats) -> Floats:
        return errors[self.drift_size :] if self.offset_std else np.zeros(self.sensors)

    def moves(self, errors: Floats) -> Floats:
        """(N, 6) pose corrections, or zeros that broadcast to that."""
        return self.knots.at_frames(self._corrections(errors)) if self.knots else np.zeros((1, 6))

    def system(
        self,
        errors: Floats,
        evidence: Evidence,
        gradients: Floats,
        hyperparameters: Hyperparameters,
    ) -> CliqueSystem:
        """Its solution is the step from `errors`, at which `evidence` was linearised.

        Frames past the last of the `gradients` only inform the field.
        """
        space = Space(evidence.centres[0], hyperparameters, is_sketch=True)
        blocks = _blocks(list(space.cells(evidence, np.arange(len(evidence))).values()))
        links = self.knots.links(self._corrections(errors)) if self.knots else None
        block_of = np.zeros(len(evidence), dtype=int)
        for index, block in enumerate(blocks):
            block_of[np.concatenate([cell.frames for cell in block])] = index

        def clique(index: int) -> Clique:
            cost = self._data_cost(blocks[index], gradients)
            if links is not None:
                _add_links(cost, links, np.flatnonzero(block_of[links.frames] == index))
            if index == 0 and self.offset_std:
                own = np.arange(-self.sensors, 0)
                cost.hessian[own, own] += self.offset_std**-2
                cost.pull[own] -= self.offsets(errors) / self.offset_std**2
            return cost

        with single_threaded_blas():
            return CliqueSystem(parallel_map(clique, range(len(blocks))), self.size)

    def _corrections(self, errors: Floats) -> Floats:
        return errors[: self.drift_size].reshape(len(self.knots or ()), -1)

    def _data_cost(self, block: list[Cell], gradients: Floats) -> Clique:
        columns = [self._columns(cell, gradients) for cell in block]
        unknowns = np.unique(np.concatenate([part.indices for part in columns]))
        local = [Columns(part.values, np.searchsorted(unknowns, part.indices)) for part in columns]
        gram = Planner(block, halo=0).whole().solve().gram(local, len(unknowns))
        return Clique(unknowns[:-1], gram[:-1, :-1], gram[:-1, -1])

    def _columns(self, cell: Cell, gradients: Floats) -> Columns:
        """How each unknown shows in the cell's readings, and last the targets themselves."""
        evidence, count = cell.evidence, len(cell.frames)
        values, indices = [], []
        if knots := self.knots:
            moving = cell.frames < len(gradients)
            frames, sensors = cell.frames[moving], gradients.shape[1]
            arms = evidence.points[moving, :sensors] - evidence.centres[moving, None]
            changes = sensitivities(arms, gradients[frames], knots.directions[None])
            values.append(np.zeros((*evidence.targets.shape, 2 * knots.size)))
            indices.append(np.full((count, 2 * knots.size), self.size))
            by_side = changes[:, :, None] * knots.shares[frames, None, :, None]
            values[0][moving, :sensors] = by_side.reshape(len(frames), sensors, 2 * knots.size)
            indices[0][moving] = _unknowns_of(knots.pairs[frames], knots.size)
        if self.offset_std:
            values.append(
                np.broadcast_to(np.eye(self.sensors), (count, self.sensors, self.sensors))
            )
            indices.append(np.tile(np.arange(self.drift_size, self.size), (count, 1)))
        values.append(evidence.targets[..., None])
        indices.append(np.full((count, 1), self.size))
        return Columns(np.concatenate(values, axis=2), np.hstack(indices))


def _unknowns_of(knots: Ints, size: int) -> Ints:
    return (knots[..., None] * size + np.arange(size)).reshape(len(knots), knots.shape[1] * size)


def _add_links(cost: Clique, links: Links, rows: Ints) -> None:
    slots = np.searchsorted(
        cost.unknowns, _unknowns_of(links.knots[rows], links.pulls.shape[1] // 2)
    )
    np.add.at(cost.hessian, (slots[:, :, None], slots[:, None]), links.hessians[rows])
    np.add.at(cost.pull, slots, links.pulls[rows])


def _blocks(cells: list[Cell]) -> list[list[Cell]]:
    """Halved along the longest axis until small, which also puts neighbours next to each other."""
    keys = np.array([cell.key for cell in cells])
    spans = np.ptp(keys, axis=0) + 1
    axis = int(np.argmax(spans))
    if spans[axis] <= _BLOCK_CELLS:
        return [cells]
    middle = keys[:, axis].min() + spans[axis] // 2
    below = [cell for cell in cells if cell.key[axis] < middle]
    return _blocks(below) + _blocks([cell for cell in cells if cell.key[axis] >= middle])
