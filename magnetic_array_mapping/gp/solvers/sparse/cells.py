"""Cuts space into cells that need about equally many pivots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ....arrays import Floats, Ints
from ....common.forking import pure_map
from ...evidence import Evidence
from ...model import FieldModel
from .effort import Effort
from .summary import Summary, summarise

EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])

CELL_NUMBERS = 150  # more make each reading dearer, and fewer make more windows
_LONGEST = 32  # spacings across a cell
_SPACINGS = 2.0 ** np.arange(1.5, -4.1, -0.25)  # length scales
_LEFT_OUT = 0.04  # of their noise
_SAMPLE = 2000  # frames


@dataclass(frozen=True, eq=False)
class Space:
    model: FieldModel
    effort: Effort
    origin: Floats
    spacing: float
    """About that of the pivots, in metres."""
    most_cubes: int
    """Of that side, that the frames of one cell may lie in."""

    @classmethod
    def around(cls, evidence: Evidence, model: FieldModel, effort: Effort) -> Space:
        rows = np.arange(0, len(evidence), 1 + len(evidence) // _SAMPLE)
        sample, length = evidence[rows], model.hyperparameters.length_scale
        if model.lasting is not None:
            sample = model.lasting.taken_out(sample)
        steps = np.linalg.norm(evidence.centres[np.maximum(rows - 1, 0)] - sample.centres, axis=1)
        width = 2 * float(
            np.median(np.linalg.norm(sample.points - sample.centres[:, None], axis=2))
        )
        precision = np.median((sample.weights**2).sum(axis=1)) / sample.channels
        a_metre = precision / max(float(np.median(steps)), length / 100)
        height = float(np.sort(sample.centres[:, 2])[len(sample) // 2])
        spacing = _spacing(model, round(height, 2), round(math.log2(max(a_metre, 1e-100))))
        most = CELL_NUMBERS / sample.channels / math.sqrt(1 + width / spacing)
        return cls(
            model,
            effort,
            evidence.centres[0].copy(),
            spacing,
            max(int(most), 4),
        )

    def placed(self, points: Floats) -> Floats:
        """In spacings from the origin, and further apart where the field is unrelated."""
        apart = self.model.set_apart
        return (apart(points) - apart(self.origin[None])) / self.spacing


@lru_cache(maxsize=64)
def _spacing(model: FieldModel, height: float, log_precision: int) -> float:
    """At which pivots along a line leave out less than a metre's readings could show."""
    for spacing in (_SPACINGS * model.hyperparameters.length_scale).tolist():
        line = np.array([[spacing * x, 0.0, height] for x in (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 0)])
        covariance = model.covariance(line, line)
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-10
        left = np.linalg.cholesky(covariance).diagonal()[-(len(covariance) // len(line)) :] ** 2
        if left.mean() * spacing * 2.0**log_precision < _LEFT_OUT:
            break
    return float(spacing)


@dataclass(eq=False)
class Cell:
    """Whole frames, by the region that their centres lie in, so no noise block is ever cut."""

    space: Space
    region: Floats
    """(2, 3) as the space places points. The cells' regions fill all space."""
    box: Floats
    """The same, around the frames' centres."""
    _source: Evidence
    _rows: Ints
    """Of the source, which may lie on disk and is read only when needed."""
    frames: Ints
    travel: Floats
    _summary: Summary | None = None

    @property
    def evidence(self) -> Evidence:
        return self._source[self._rows]

    @cached_property
    def bounds(self) -> Floats:
        """(2, 3) the lowest and highest corner of the readings, in metres."""
        by_axis = np.ascontiguousarray(self._source.points[self._rows].reshape(-1, 3).T)
        return np.array([by_axis.min(axis=1), by_axis.max(axis=1)])

    def summary(self) -> Summary:
        if self._summary is None:
            model, effort = self.space.model, self.space.effort
            self._summary = summarise(model, effort, self.evidence, self.frames, self.travel)
        return self._summary


def summaries_of(cells: Sequence[Cell]) -> list[Summary]:
    """Those that are lacking are made on all cores."""
    new = [cell for cell in cells if cell._summary is None]
    for cell, summary in zip(new, pure_map(Cell.summary, new), strict=True):
        cell._summary = summary
    return [cell.summary() for cell in cells]


def cells_of(
    space: Space, region: Floats, evidence: Evidence, frames: Ints, travel: Floats
) -> list[Cell]:
    """The cells that fill a region, for all the frames in it."""
    places = space.placed(evidence.centres)
    cubes = np.floor(places + 0.5)
    order = np.lexsort(cubes.T)
    is_first = np.r_[True, (np.diff(cubes[order], axis=0) != 0).any(axis=1)]
    by_cube = np.split(order, np.flatnonzero(is_first)[1:])
    cubes, cells = cubes[order[is_first]], []
    for part, members in _split(region, cubes, np.arange(len(cubes)), space.most_cubes):
        rows = np.sort(np.concatenate([by_cube[member] for member in members]))
        box = np.array([places[rows].min(axis=0), places[rows].max(axis=0)])
        cells.append(Cell(space, part, box, evidence, rows, frames[rows], travel[rows]))
    return cells


def _split(
    region: Floats, cubes: Floats, members: Ints, most: int
) -> Iterator[tuple[Floats, Ints]]:
    """Along the longest axis, again and again."""
    extents = np.ptp(cubes[members], axis=0)
    if len(members) <= most and extents.max() <= _LONGEST:
        yield region, members
        return
    axis, parts = int(extents.argmax()), max(2, -(-len(members) // most))
    along = cubes[members, axis]
    ordered = np.sort(along)
    is_step = np.diff(ordered) > 0
    # Near the cut that makes whole cells, a gap is best: no detail is then shared across it.
    misses = np.abs(np.arange(1, len(ordered)) / len(ordered) - parts // 2 / parts)
    gaps = np.minimum(np.diff(ordered) / extents[axis], 0.4)
    cut = int(np.where(is_step, misses - gaps, np.inf).argmin())
    face = math.floor(ordered[cut : cut + 2].mean()) + 0.5
    for side, is_inside in enumerate((along < face, along > face)):
        part = region.copy()
        part[1 - side, axis] = face
        yield from _split(part, cubes, members[is_inside], most)


def gaps_between(first: Floats, second: Floats) -> Floats:
    """The distances between (..., 2, 3) boxes, which broadcast against each other."""
    gaps = np.maximum(first[..., 0, :] - second[..., 1, :], second[..., 0, :] - first[..., 1, :])
    np.maximum(gaps, 0.0, out=gaps)
    return np.sqrt(np.einsum("...k,...k->...", gaps, gaps))


def as_boxes(points: Floats) -> Floats:
    return np.broadcast_to(points[..., None, :], (*points.shape[:-1], 2, 3))
