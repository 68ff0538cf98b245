"""Cells: the frames of one box, boiled down to as many numbers as they determine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ...evidence import Evidence, groups
from .basis import Basis
from .passes import gram_with_ends
from .space import Key, Space

_CHUNK_READINGS = 512  # keeps a chunk's features in the processor's cache
# A direction of the weights is dropped if the data know less than this of it against the prior,
# and if leaving that out moves the mean by under a third of a percent of the signal.
_WEAK, _NEGLIGIBLE = 0.05, 1e-5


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
    evidence: Evidence
    frames: Ints
    travel: Floats
    overhang: tuple[float, float]
    _basis: Basis | None = None
    _summary: Summary | None = None

    @property
    def basis(self) -> Basis:
        if self._basis is None:
            self._basis = self.space.basis(self.key[2], self.points(), self.overhang)
        return self._basis

    @property
    def is_summarised(self) -> bool:
        return self._summary is not None

    def joined(self, later: Cell) -> Cell:
        evidence = Evidence.join([self.evidence, later.evidence])
        frames, travel = np.r_[self.frames, later.frames], np.r_[self.travel, later.travel]
        sideways, upright = map(max, self.overhang, later.overhang)
        return Cell(self.space, self.key, evidence, frames, travel, (sideways, upright))

    def points(self) -> Floats:
        """As the basis takes them."""
        return self.space.local(self.key, self.evidence.points.reshape(-1, 3))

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
            rows[..., :size] = self.basis.features(points)
            rows[..., size] = part.targets.reshape(len(points), -1)
            if more is not None:
                rows[..., size + 1 :] = more
            yield part.whitened(rows.reshape(*part.targets.shape, width))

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
            flat = (part.reshape(-1, len(basis) + 1) for part in self._whitened(evidence))
            known, design, values = _directions(sum(rows.T @ rows for rows in flat))  # type: ignore[arg-type]
        design, end_design = np.split(design, [len(basis)], axis=1)
        effect = design**2 @ basis.strengths / self.space.model.hyperparameters.signal_std**2
        kept = np.flatnonzero((known > _WEAK) | (effect > _NEGLIGIBLE))[::-1]
        end_design = end_design[kept].reshape(len(kept), len(ends), evidence.channels)
        return Summary(design[kept], values[kept], end_design, ends)


def _directions(gram: Floats) -> tuple[Floats, Floats, Floats]:
    """How well each direction is known, its design row and its value. The targets come last."""
    known, axes = np.linalg.eigh(gram[:-1, :-1])
    roots = np.sqrt(np.maximum(known, 1e-300))
    return known, roots[:, None] * axes.T, axes.T @ gram[:-1, -1] / roots


def cells_of(
    space: Space,
    evidence: Evidence,
    first_frame: int,
    travel: Floats,
    overhang: tuple[float, float],
) -> list[Cell]:
    keys = space.keys(evidence.centres)
    return [
        Cell(space, (x, y, band), evidence[rows], first_frame + rows, travel[rows], overhang)
        for rows in groups(keys)
        for x, y, band in [keys[rows[0]].tolist()]
    ]
