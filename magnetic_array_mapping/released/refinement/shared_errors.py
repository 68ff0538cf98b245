"""One Gauss-Newton step for the errors that frames share: along the path, and sensors' biases.

The field is integrated out in blocks of a few length scales, each with a field of its own. That
leaves one small dense cost a block, and keeps the work linear in the length of the path.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...common.resources import parallel_map, single_threaded_blas
from ...gp.evidence import Columns, Evidence
from ...gp.model import FieldModel
from ..solvers.blocks import Block, blocks_of
from .cliques import Clique, CliqueSystem
from .drift import Knots, Links


@dataclass(frozen=True)
class SharedErrors:
    """The unknowns are each knot's correction, then each sensor's bias."""

    knots: Knots | None
    bias_std: float
    sensors: int

    @property
    def drift_size(self) -> int:
        return len(self.knots) * self.knots.size if self.knots else 0

    @property
    def size(self) -> int:
        return self.drift_size + (self.sensors if self.bias_std else 0)

    @property
    def directions(self) -> Floats:
        """(6, k) the axes of a pose along which it drifts."""
        return self.knots.directions if self.knots else np.zeros((6, 0))

    def biases(self, errors: Floats) -> Floats:
        return errors[self.drift_size :] if self.bias_std else np.zeros(self.sensors)

    def moves(self, errors: Floats) -> Floats:
        """(N, 6) pose corrections, or zeros that broadcast to that."""
        return self.knots.at_frames(self._corrections(errors)) if self.knots else np.zeros((1, 6))

    def nearest_to(self, moves: Floats, biases: Floats) -> Floats:
        """The errors with these biases, and with the (N, 6) moves' values at the knots."""
        at_knots = moves[self.knots.frames if self.knots else []] @ self.directions
        return np.r_[at_knots.ravel(), biases if self.bias_std else []]

    def system(
        self,
        errors: Floats,
        evidence: Evidence,
        changes: Floats,
        model: FieldModel,
    ) -> CliqueSystem:
        """Its solution is the step from `errors`, at which `evidence` was linearised.

        `changes` is (N, m c, k), how the values follow the `directions`. Frames past the last of
        those only inform the field.
        """
        blocks = blocks_of(evidence, model)
        links = self.knots.links(self._corrections(errors)) if self.knots else None
        block_of = np.zeros(len(evidence), dtype=int)
        for index, block in enumerate(blocks):
            block_of[block.frames] = index

        def clique(index: int) -> Clique:
            cost = self._data_cost(blocks[index], evidence, changes)
            if links is not None:
                _add_links(cost, links, np.flatnonzero(block_of[links.frames] == index))
            if index == 0 and self.bias_std:
                own = np.arange(-self.sensors, 0)
                cost.hessian[own, own] += self.bias_std**-2
                cost.pull[own] -= self.biases(errors) / self.bias_std**2
            return cost

        with single_threaded_blas():
            return CliqueSystem(parallel_map(clique, range(len(blocks))), self.size)

    def _corrections(self, errors: Floats) -> Floats:
        return errors[: self.drift_size].reshape(len(self.knots or ()), -1)

    def _data_cost(self, block: Block, evidence: Evidence, changes: Floats) -> Clique:
        columns = self._columns(block.frames, evidence, changes)
        unknowns = np.unique(columns.indices)
        local = Columns(columns.values, np.searchsorted(unknowns, columns.indices))
        gram = block.gram(local, len(unknowns))
        return Clique(unknowns[:-1], gram[:-1, :-1], gram[:-1, -1])

    def _columns(self, frames: Ints, evidence: Evidence, changes: Floats) -> Columns:
        """How each unknown shows in the frames' readings, and last the targets themselves."""
        targets, count = evidence.targets[frames], len(frames)
        values, indices = [], []
        if knots := self.knots:
            is_moving = frames < len(changes)
            moving, width = frames[is_moving], changes.shape[1]
            values.append(np.zeros((*targets.shape, 2 * knots.size)))
            indices.append(np.full((count, 2 * knots.size), self.size))
            by_side = changes[moving, :, None] * knots.shares[moving, None, :, None]
            values[0][is_moving, :width] = by_side.reshape(len(moving), width, 2 * knots.size)
            indices[0][is_moving] = _unknowns_of(knots.pairs[moving], knots.size)
        if self.bias_std:
            by_sensor = np.repeat(np.eye(self.sensors), evidence.channels, axis=0)
            values.append(np.broadcast_to(by_sensor, (count, *by_sensor.shape)))
            indices.append(np.tile(np.arange(self.drift_size, self.size), (count, 1)))
        values.append(targets[..., None])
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
