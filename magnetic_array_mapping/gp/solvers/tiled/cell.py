"""Cells: the frames of one box, boiled down to as many numbers as they determine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....arrays import Floats, Ints
from ....common.forking import pure_map
from ....common.resources import parallel_map
from ...evidence import Evidence, groups
from .basis import Basis
from .passes import gram_with_ends
from .space import Key, Space

_CHUNK_READINGS = 512  # keeps a chunk's features in the processor's cache
_WEAK = 0.05  # a direction that the data know less of, against the prior, may be dropped


@dataclass(frozen=True)
class Summary:
    """The cell's readings say that, with standard normal noise,

    values = design @ weights + end_design @ (the lasting errors at the ends of its passes).
    """

    design: Floats
    """(rank, functions), the best known direction first."""
    values: Floats
    end_design: Floats
    """(rank, ends, channels)"""
    ends: Floats
    """The travel at each end."""

    def best(self, rank: int) -> Summary:
        return Summary(self.design[:rank], self.values[:rank], self.end_design[:rank], self.ends)


@dataclass(eq=False)
class Cell:
    """Whole frames, by the box that their centres lie in, so no noise block is ever cut."""

    space: Space
    key: Key
    _source: Evidence
    _rows: Ints
    """Of the source, which may lie on disk and is read only when needed."""
    frames: Ints
    travel: Floats
    overhang: tuple[float, float]
    _basis: Basis | None = None
    _summary: Summary | None = None
    _first_frames: tuple[int, Floats | float] | None = None
    """For a cell that grows: how many of its frames have been summed, and their Gram matrix."""

    @property
    def evidence(self) -> Evidence:
        return self._source[self._rows]

    @property
    def width(self) -> int:
        """Numbers in a frame."""
        return int(self._source.weights.shape[1])

    @property
    def basis(self) -> Basis:
        if self._basis is None:
            space, band = self.space, self.key[2]
            is_box = space.pays_for_a_box(band, len(self.frames) * self._source.points.shape[1])
            self._basis = (
                space.box_basis(band, self.overhang) if is_box else space.point_basis(self.points())
            )
        return self._basis

    @property
    def is_summarised(self) -> bool:
        return self._summary is not None

    @cached_property
    def bounds(self) -> Floats:
        """(2, 3) the lowest and highest corner of the readings."""
        by_axis = np.ascontiguousarray(self._source.points[self._rows].reshape(-1, 3).T)
        return np.array([by_axis.min(axis=1), by_axis.max(axis=1)])

    def joined(self, later: Cell) -> Cell:
        evidence = Evidence.join([self.evidence, later.evidence])
        frames, travel = np.r_[self.frames, later.frames], np.r_[self.travel, later.travel]
        sideways, upright = map(max, self.overhang, later.overhang)
        rows = np.arange(len(frames))
        cell = Cell(self.space, self.key, evidence, rows, frames, travel, (sideways, upright))
        cell._first_frames = 0, 0.0
        keeps_basis = self._basis and self._basis.is_shared and cell.overhang == self.overhang
        if keeps_basis and self._first_frames:
            cell._basis, cell._first_frames = self._basis, self._first_frames
        return cell

    def points(self) -> Floats:
        """As the basis takes them."""
        return self.space.local(self.key, self._source.points[self._rows].reshape(-1, 3))

    def summary(self) -> Summary:
        if self._summary is None:
            self._summary = self._summarise()
        return self._summary

    def summarised(self, whitened: Floats) -> Floats:
        """A sketch's summary values, had the readings been these (N, m c, k) whitened ones."""
        rows = np.concatenate([part[..., :-1] for part in self._whitened(self.evidence)])
        sums = rows.reshape(-1, rows.shape[2]).T @ whitened.reshape(-1, whitened.shape[2])
        design = self.summary().design  # its rows are orthogonal
        return design @ sums / np.einsum("rf,rf->r", design, design)[:, None]

    def _whitened(self, evidence: Evidence, more: Floats | None = None) -> Iterator[Floats]:
        """For a few frames at a time: the features, the targets and `more` (c, k) columns that
        all readings share, with the noise made white."""
        frames, sensors = evidence.points.shape[:2]
        step, size = max(1, _CHUNK_READINGS // sensors), len(self.basis)
        for part in (evidence[start : start + step] for start in range(0, frames, step)):
            points = self.space.local(self.key, part.points.reshape(-1, 3))
            width = size + 1 + (0 if more is None else more.shape[1])
            rows = np.empty((len(points), part.channels, width))
            rows[..., :size] = self.basis.functions.features(points)
            rows[..., size] = part.targets.reshape(len(points), -1)
            if more is not None:
                rows[..., size + 1 :] = more
            yield part.whitened(rows.reshape(*part.targets.shape, width))

    def _gram(self, evidence: Evidence) -> Floats:
        """The products of the features and the targets with each other."""
        summed, gram = self._first_frames or (0, 0.0)
        for part in self._whitened(evidence[summed:]):
            rows = part.reshape(-1, part.shape[2])
            gram = gram + rows.T @ rows
        if self._first_frames:
            self._first_frames = len(self.frames), gram
        return np.asarray(gram)

    def _summarise(self) -> Summary:
        lasting, basis, evidence = self.space.model.lasting, self.basis, self.evidence
        ends = np.zeros(0)
        if lasting is not None and not self.space.is_sketch:
            chunks = self._whitened(lasting.taken_out(evidence), np.array(lasting.root))
            gram, ends = gram_with_ends(chunks, evidence.channels, self.frames, self.travel)
            known, design, values = _directions(gram)
        elif evidence.weights.size < len(basis):
            rows = np.vstack(
                [part.reshape(-1, len(basis) + 1) for part in self._whitened(evidence)]
            )
            known, axes = np.linalg.eigh(rows[:, :-1] @ rows[:, :-1].T)
            design, values = axes.T @ rows[:, :-1], axes.T @ rows[:, -1]
        else:
            known, design, values = _directions(self._gram(evidence))
        design, end_design = np.split(design, [len(basis)], axis=1)
        effect = design**2 @ basis.strengths / self.space.model.hyperparameters.signal_std**2
        kept = np.flatnonzero((known > _WEAK) | (effect > self.space.effort.least_effect))[::-1]
        end_design = end_design[kept].reshape(len(kept), len(ends), evidence.channels)
        return Summary(design[kept], values[kept], end_design, ends)


def _directions(gram: Floats) -> tuple[Floats, Floats, Floats]:
    """How well each direction is known, its design row and its value. The targets come last."""
    known, axes = np.linalg.eigh(gram[:-1, :-1])
    roots = np.sqrt(np.maximum(known, 1e-300))
    return known, roots[:, None] * axes.T, axes.T @ gram[:-1, -1] / roots


def summarise(cells: Sequence[Cell]) -> None:
    """Ahead of the windows, so that no two cores work on one cell or one basis."""
    new = [cell for cell in cells if not cell.is_summarised]
    parallel_map(lambda cell: cell.basis, list({cell.key[2]: cell for cell in new}.values()))
    # A basis of a cell's own, and the sums of a cell that grows, must stay in this process.
    plain = [
        cell for cell in new if cell.key[2] in cell.space.busy_bands and not cell._first_frames
    ]
    for cell, summary in zip(plain, pure_map(Cell.summary, plain), strict=True):
        cell._summary = summary
    parallel_map(Cell.summary, [cell for cell in new if not cell.is_summarised])


def cells_of(
    space: Space,
    evidence: Evidence,
    first_frame: int,
    travel: Floats,
    overhang: tuple[float, float],
) -> list[Cell]:
    keys = space.keys(evidence.centres)
    return [
        Cell(space, (x, y, band), evidence, rows, first_frame + rows, travel[rows], overhang)
        for rows in groups(keys)
        for x, y, band in [keys[rows[0]].tolist()]
    ]
