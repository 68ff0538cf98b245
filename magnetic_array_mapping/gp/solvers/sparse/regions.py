"""Which window answers where: boxes that do not overlap, blended across their faces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Bools, Floats, Ints
from .cell import SIDE
from .lazy_window import LazyWindow
from .plan import Job

BLEND = 1.0  # to either side of a face; at most half a cell
REACH = 7.0  # from the nearest reading, past which the posterior is the prior


@dataclass(frozen=True)
class Share:
    """One window's part in a prediction."""

    window: LazyWindow
    rows: Ints
    weights: Floats
    weight_slopes: Floats


@dataclass(frozen=True)
class Regions:
    boxes: Floats
    """(k, 2, 3) in cell keys."""
    windows: Sequence[LazyWindow]

    @classmethod
    def empty(cls) -> Regions:
        return cls(np.zeros((0, 2, 3)), [])

    def replaced(self, box: Floats, windows: Sequence[LazyWindow]) -> Regions:
        """With everything inside `box` handed to the windows."""
        hit = _overlaps(self.boxes, box)
        boxes = [self.boxes[~hit]]
        owners = [window for window, is_hit in zip(self.windows, hit, strict=True) if not is_hit]
        for index in np.flatnonzero(hit).tolist():
            for rest in _subtract(self.boxes[index], box):
                boxes.append(rest[None])
                owners.append(self.windows[index])
        for window in windows:
            reached = _within_reach(window.job)
            if (reached[0] < reached[1]).all():
                boxes.append(reached[None])
                owners.append(window)
        return Regions(np.concatenate(boxes), owners)

    def owners(self, keys: Ints) -> list[LazyWindow]:
        """The window that answers for each of the (n, 3) cells."""
        index = np.zeros(len(keys), dtype=int)
        around = np.array([keys.min(axis=0), keys.max(axis=0) + 1])
        for k in np.flatnonzero(_overlaps(self.boxes, around)):
            index[((keys >= self.boxes[k, 0]) & (keys < self.boxes[k, 1])).all(axis=1)] = k
        return [self.windows[k] for k in index]

    def shares(self, points: Floats) -> list[Share]:
        """The weights are smooth, and sum to one except where the prior takes over."""
        if not len(points):
            return []
        order = np.argsort(points[:, 0], kind="stable")
        along = points[order, 0]
        faces = faces_of(self.boxes)
        around = np.array([points.min(axis=0) - BLEND, points.max(axis=0) + BLEND])
        pieces: dict[LazyWindow, list[tuple[Ints, Floats, Floats]]] = {}
        for k in np.flatnonzero(_overlaps(faces, around)).tolist():
            low, high = faces[k]
            rows = order[slice(*np.searchsorted(along, [low[0] - BLEND, high[0] + BLEND]))]
            rows = rows[((points[rows] > low - BLEND) & (points[rows] < high + BLEND)).all(axis=1)]
            if len(rows):
                piece = (rows, *_box_weights(points[rows], low, high))
                pieces.setdefault(self.windows[k], []).append(piece)
        return [_merge(window, parts) for window, parts in pieces.items()]


def faces_of(boxes: Floats) -> Floats:
    """Boxes of cell keys, in length scales."""
    return (boxes - 0.5) * SIDE


def _within_reach(job: Job) -> Floats:
    low, high = job.bounds[0] - REACH, job.bounds[1] + REACH
    return np.clip(job.box, np.rint(low / SIDE), np.rint(high / SIDE) + 1)


def _overlaps(boxes: Floats, box: Floats) -> Bools:
    return np.asarray(((boxes[:, 0] < box[1]) & (boxes[:, 1] > box[0])).all(axis=1))


def _subtract(box: Floats, hole: Floats) -> list[Floats]:
    box, rest = box.copy(), []
    for axis in range(3):
        for side, sticks_out in enumerate([box[0] < hole[0], box[1] > hole[1]]):
            if sticks_out[axis]:
                rest.append(box.copy())
                rest[-1][1 - side, axis] = box[side, axis] = hole[side, axis]
    return rest


def _box_weights(points: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The box's indicator function, smoothed, and its gradient."""
    rise = np.clip((points - low) / BLEND, -1, 1)
    fall = np.clip((points - high) / BLEND, -1, 1)
    factors = (rise * (3 - rise * rise) - fall * (3 - fall * fall)) / 4
    slopes = 3 * (fall * fall - rise * rise) / (4 * BLEND)
    others = factors[:, [1, 2, 0]] * factors[:, [2, 0, 1]]
    return factors[:, 0] * others[:, 0], slopes * others


def _merge(window: LazyWindow, parts: Sequence[tuple[Ints, Floats, Floats]]) -> Share:
    if len(parts) == 1:
        return Share(window, *parts[0])
    rows, slot = np.unique(np.concatenate([part[0] for part in parts]), return_inverse=True)
    weights, slopes = np.zeros(len(rows)), np.zeros((len(rows), 3))
    np.add.at(weights, slot, np.concatenate([part[1] for part in parts]))
    np.add.at(slopes, slot, np.concatenate([part[2] for part in parts]))
    return Share(window, rows, weights, slopes)
