"""Cells: the frames of one small cube, summarised so that no window reads them again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import Columns, Evidence
from ...model import FieldModel, Hyperparameters
from .basis import BoxBasis
from .skeleton import Skeleton

SIDE = 2.0  # length scales: a cell then needs about 8 functions along an axis
Key = tuple[int, int, int]
Digest = Literal["summary", "skeleton"]

_CHUNK_READINGS = 2048  # keeps a chunk's features in the processor's cache
# What the data may hold on a function that a basis leaves out. The mean just outside the data then
# errs by a few thousandths of signal_std.
_NEGLIGIBLE_INFORMATION = 1e-4
_NEGLIGIBLE_IN_SKETCH = 3e-3
# The same for a skeleton, as the share of one reading's noise that it leaves unexplained.
_RESIDUAL, _RESIDUAL_IN_SKETCH = 2e-5, 1e-4
_LEAST_SIGNAL_TO_NOISE = 100.0  # weak readings still get a basis that can stand in for the prior
_LEAST_TOLERANCE = 1e-13  # smaller eigenvalues are rounding error


@dataclass(frozen=True)
class Space:
    """The solver's units, and its grid of cells."""

    origin: Floats
    model: FieldModel
    is_sketch: bool = False
    """Faithful only at the readings, which takes smaller bases and halos."""

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.model.hyperparameters

    def scaled(self, points: Floats) -> Floats:
        return (points - self.origin) / self.hyperparameters.length_scale

    def metres(self, scaled: Floats) -> Floats:
        return scaled * self.hyperparameters.length_scale + self.origin

    def keys(self, points: Floats) -> Ints:
        return np.rint(self.scaled(points) / SIDE).astype(np.int64)

    def cells(self, evidence: Evidence, frames: Ints) -> dict[Key, Cell]:
        """`evidence`, whose frames have the given numbers, by cell."""
        keys = self.keys(evidence.centres)
        order = np.lexsort(keys.T[::-1])
        keys = keys[order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])

        def by_cell(combine: np.ufunc, by_frame: Floats) -> Floats:
            return combine.reduceat(by_frame[order], starts)

        by_axis, weights = evidence.points.transpose(0, 2, 1).copy(), evidence.weights
        precisions = by_cell(np.add, np.einsum("nm,nm->n", weights, weights))
        columns = (
            map(tuple, keys[starts].tolist()),
            map(order.__getitem__, map(slice, starts, [*starts[1:], None])),
            self.scaled(by_cell(np.minimum, by_axis.min(axis=2))),
            self.scaled(by_cell(np.maximum, by_axis.max(axis=2))),
            by_cell(np.add, np.count_nonzero(weights, axis=1)).tolist(),
            (precisions * self.hyperparameters.signal_std**2).tolist(),
        )
        cells = (Cell(self, evidence, frames, *row) for row in zip(*columns, strict=True))
        return {cell.key: cell for cell in cells}


@dataclass(frozen=True)
class Summary:
    """With features F and noise N: precision = F N^-1 F^T and information = F N^-1 y."""

    basis: BoxBasis
    precision: Floats
    information: Floats


@dataclass(eq=False)
class Cell:
    """Whole frames, by the cube that their centres lie in, so no noise block is ever cut.

    Making one reads none of its frames, so that opening a large map stays quick.
    """

    space: Space
    _source: Evidence
    _source_frames: Ints
    key: Key
    _rows: Ints
    low: Floats
    high: Floats
    reading_count: int
    signal_to_noise: float
    _summary: Summary | None = None
    _skeleton: Skeleton | None = None

    @property
    def evidence(self) -> Evidence:
        return self._source[self._rows]

    @property
    def frames(self) -> Ints:
        return self._source_frames[self._rows]

    @property
    def sensors(self) -> int:
        return self._source.weights.shape[1]

    @property
    def tolerance(self) -> float:
        """The mean square of the weakest function that a basis for this cell must hold."""
        strength = self.signal_to_noise + _LEAST_SIGNAL_TO_NOISE
        negligible = _NEGLIGIBLE_IN_SKETCH if self.space.is_sketch else _NEGLIGIBLE_INFORMATION
        return max(negligible / strength, _LEAST_TOLERANCE)

    def joined(self, later: Cell) -> Cell:
        evidence = Evidence.join([self.evidence, later.evidence])
        return self.space.cells(evidence, np.r_[self.frames, later.frames])[self.key]

    def points(self) -> Floats:
        return self.space.scaled(self._source.points[self._rows].reshape(-1, 3))

    def lacks(self, digest: Digest) -> bool:
        return getattr(self, f"_{digest}") is None

    def take(self, digest: Digest, made: Summary | Skeleton) -> None:
        """One that was made in another process."""
        setattr(self, f"_{digest}", made)

    def summary(self) -> Summary:
        if self._summary is None:
            self._summary = self._summarise()
        return self._summary

    def skeleton(self) -> Skeleton:
        if self._skeleton is None:
            signal_std = self.space.hyperparameters.signal_std
            residual = _RESIDUAL_IN_SKETCH if self.space.is_sketch else _RESIDUAL
            self._skeleton = Skeleton.of(self.evidence, self.points(), signal_std, residual)
        return self._skeleton

    def noise_gram(self, columns: Columns) -> tuple[Ints, Floats, Floats]:
        """For the cell's own rows of E: the columns that they use, E on those, and E^T N^-1 E."""
        used, local = np.unique(columns.indices, return_inverse=True)
        dense = Columns(columns.values, local.reshape(columns.indices.shape)).dense(len(used))
        weighted = self.evidence.precision_times(dense).reshape(-1, len(used))
        dense = dense.reshape(weighted.shape)
        return used, dense, dense.T @ weighted

    def project(self, columns: Columns, used: Ints) -> Floats:
        """(used, functions): E^T N^-1 F^T."""
        basis = self.summary().basis
        features = basis.features(self.points(), self.space.hyperparameters.signal_std)
        by_frame = features.T.reshape(*columns.values.shape[:2], -1)
        weighted = self.evidence.precision_times(columns.values)
        local = Columns(columns.values, np.searchsorted(used, columns.indices))
        return local.scatter(weighted.transpose(0, 2, 1) @ by_frame, len(used))

    def _summarise(self) -> Summary:
        basis = BoxBasis(np.array([self.low, self.high]), self.tolerance)
        precision, information = np.zeros((len(basis), len(basis))), np.zeros(len(basis))
        step = max(1, _CHUNK_READINGS // self.sensors)
        for start in range(0, len(self._rows), step):
            chunk = self._source[self._rows[start : start + step]]
            scale = chunk.weights.ravel() * self.space.hyperparameters.signal_std
            features = basis.features(self.space.scaled(chunk.points.reshape(-1, 3)), scale)
            targets = chunk.targets * chunk.weights
            precision += features @ features.T
            information += features @ targets.ravel()
            if chunk.factors.shape[2]:
                # The frame's correlated block is a low-rank correction to independent noise.
                directions = chunk.shared_directions().transpose(0, 2, 1)
                shared = directions @ features.T.reshape(*targets.shape, -1)
                shared = shared.reshape(-1, len(basis))
                precision -= shared.T @ shared
                information -= shared.T @ (directions @ targets[..., None]).ravel()
        return Summary(basis, precision, information)
