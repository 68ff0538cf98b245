"""Cells: the frames of one small cube, summarised so that no window reads them again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import Columns, Evidence, groups
from ...model import FieldModel, Hyperparameters
from .basis import BoxBasis

SIDE = 2.0
Key = tuple[int, int, int]

_CHUNK_READINGS = 2048  # keeps a chunk's features in the processor's cache
# What the data may hold on a function that a basis leaves out. The mean just outside the data then
# errs by a few thousandths of signal_std.
_NEGLIGIBLE_INFORMATION = 1e-4
_NEGLIGIBLE_IN_SKETCH = 3e-3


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
        cells = [Cell(self, keys[rows[0]], evidence[rows], frames[rows]) for rows in groups(keys)]
        return {cell.key: cell for cell in cells}


@dataclass(frozen=True)
class Summary:
    """With features F and noise N: precision = F N^-1 F^T and information = F N^-1 y."""

    basis: BoxBasis
    precision: Floats
    information: Floats


class Cell:
    """Whole frames, by the cube that their centres lie in, so no noise block is ever cut."""

    def __init__(self, space: Space, key: Ints, evidence: Evidence, frames: Ints) -> None:
        self.space = space
        self.key: Key = (int(key[0]), int(key[1]), int(key[2]))
        self.evidence = evidence
        self.frames = frames
        self.reading_count = evidence.reading_count
        by_axis = np.ascontiguousarray(evidence.points.reshape(-1, 3).T)
        self.low = space.scaled(by_axis.min(axis=1))
        self.high = space.scaled(by_axis.max(axis=1))
        signal_variance = space.hyperparameters.signal_std**2
        self.signal_to_noise = float(np.vdot(evidence.weights, evidence.weights)) * signal_variance
        negligible = _NEGLIGIBLE_IN_SKETCH if space.is_sketch else _NEGLIGIBLE_INFORMATION
        self.tolerance = max(negligible / (self.signal_to_noise + 100), 1e-13)
        self._summary: Summary | None = None

    def joined(self, later: Cell) -> Cell:
        evidence = Evidence.join([self.evidence, later.evidence])
        return Cell(self.space, np.array(self.key), evidence, np.r_[self.frames, later.frames])

    def points(self) -> Floats:
        return self.space.scaled(self.evidence.points.reshape(-1, 3))

    def summary(self) -> Summary:
        if self._summary is None:
            self._summary = self._summarise()
        return self._summary

    def project(self, columns: Columns, width: int) -> Floats:
        """(width, functions): E^T N^-1 F^T, for the cell's own rows of E."""
        basis = self.summary().basis
        features = basis.features(self.points(), self.space.hyperparameters.signal_std)
        by_frame = features.T.reshape(*self.evidence.weights.shape, -1)
        weighted = self.evidence.precision_times(columns.values)
        return columns.scatter(weighted.transpose(0, 2, 1) @ by_frame, width)

    def _summarise(self) -> Summary:
        basis = BoxBasis(np.array([self.low, self.high]), self.tolerance)
        precision, information = np.zeros((len(basis), len(basis))), np.zeros(len(basis))
        step = max(1, _CHUNK_READINGS // self.evidence.weights.shape[1])
        for start in range(0, len(self.evidence), step):
            chunk = self.evidence[start : start + step]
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
