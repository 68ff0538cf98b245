"""Tests a stretch of keyframes against trusted ones: readings at one place must agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats
from ..poses.batch import Poses
from .keyframes import Keyframes
from .readings import fit_turning

_NEAR = 0.12  # metres within which two readings should agree: well inside any length scale indoors
_LEAST_PAIRS = 10  # two or three crossings
_LEAST_TRUSTED = 50  # keyframes; fewer may be a glitch
_AGREEMENT = 0.4  # the pairs' differences over their spread, which is 1 for unrelated places


@dataclass(frozen=True)
class Verdict:
    misfit: float = 0.0
    confirms: bool = False
    contradicts: bool = False


class Ground:
    """The keyframes that are trusted so far, each as one magnitude at one place."""

    def __init__(self, keyframes: Keyframes, doubted: list[tuple[int, int]]) -> None:
        shares = keyframes.present / np.maximum(keyframes.present.sum(axis=1, keepdims=True), 1)
        centres = np.einsum("nm,nmk->nk", shares, keyframes.offsets)
        turns = Rotation.from_quat(np.array(keyframes.quaternions))
        self.places = keyframes.positions + turns.apply(centres)
        self._values = np.einsum("nm,nm->n", shares, keyframes.magnitudes)
        self._is_trusted: Bools = np.ones(len(keyframes), bool)
        for start, stop in doubted:
            self._is_trusted[start:stop] = False
        self._tree: cKDTree | None = None
        known = np.flatnonzero(self._is_trusted & keyframes.oriented)
        if len(known) >= _LEAST_TRUSTED and keyframes.has_vectors:
            # A magnet on the robot makes passes with different headings disagree anywhere.
            vectors = np.einsum("nm,nmk->nk", shares, keyframes.vectors)
            bias, misfit = fit_turning(turns[known], vectors[known])
            if np.linalg.norm(bias) > misfit:
                self._values = np.linalg.norm(vectors - bias, axis=1)

    @property
    def count(self) -> int:
        return int(self._is_trusted.sum())

    def trust(self, rows: slice, correction: Poses | None) -> None:
        if correction is not None:
            self.places[rows] = carried(self.places[rows], correction)
        self._is_trusted[rows], self._tree = True, None

    def compare(self, rows: slice, places: Floats) -> Verdict:
        if self.count < _LEAST_TRUSTED:
            return Verdict()
        if self._tree is None:
            self._tree = cKDTree(self.places[self._is_trusted])
        distances, nearest = self._tree.query(places, distance_upper_bound=_NEAR)
        is_paired = np.isfinite(distances)
        if is_paired.sum() < _LEAST_PAIRS:
            return Verdict()
        own = self._values[rows][is_paired]
        theirs = self._values[self._is_trusted][nearest[is_paired]]
        misfit = float(np.abs(own - theirs).mean())
        confirms = misfit < _AGREEMENT * np.sqrt(own.var() + theirs.var())
        # Pairs on even ground differ by as much as they vary, and yet contradict nothing.
        contradicts = not confirms and misfit > _AGREEMENT * self._values.std()
        return Verdict(misfit, bool(confirms), bool(contradicts))


def carried(places: Floats, correction: Poses) -> Floats:
    turn = Rotation.from_quat(correction.quaternions[0])
    return np.asarray(turn.apply(np.array(places)) + correction.positions)
