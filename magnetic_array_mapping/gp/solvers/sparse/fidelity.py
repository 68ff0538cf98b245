"""Checks a sparse posterior on a sample, and refines it until it is faithful.

No site can be solved exactly, so its two approximations are checked in turn. The pivots are checked
against the exact solver on as many readings as that can take. The halo is checked against the exact
solution of a much wider one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Floats
from ....common.forking import pure_map
from ...evidence import Evidence
from ...model import FieldModel
from ...patches import nearest_frames, spread_seeds
from ..exact import ExactPosterior
from .blend import Answer
from .cells import as_boxes, gaps_between
from .pivots import in_order
from .posterior import SparsePosterior

MOST_MEAN_GAP, MOST_STD_GAP = 0.02, 0.1

_MARGIN = 0.7  # of those gaps, that a sample may show: it misses the worst place
_SPARE = 0.03  # the gap in the standard deviation, below which variances get a narrower halo
_PATCHES, _PATCH_NUMBERS = 2, 900
_CELLS, _POINTS = 4, 60  # whose halo is checked, and at how many points each
_BESIDE, _MOST_BESIDE = 0.5, 0.3  # from the readings: length scales, and metres
_MOST_REFINEMENTS = 2  # of the pivots
_GROWTH, _WIDER = 1.5, 2.25  # of the halo: in one step, and in the one that it is compared with
_HALOS = 1000, 4000  # that any site may have, and that none may pass
_MOST_WORK = 3e12  # cells times the halo cubed: about half a minute


@dataclass(frozen=True)
class Fidelity:
    """The largest differences from the exact solver in the sample."""

    mean: float = 0.0
    """As a share of the field's spread."""
    std: float = 0.0
    """As a share of the exact standard deviation."""

    @property
    def excess(self) -> float:
        """Above 1, the map is not faithful."""
        return max(self.mean / MOST_MEAN_GAP, self.std / MOST_STD_GAP)

    @classmethod
    def worst(cls, found: list[Fidelity]) -> Fidelity:
        return cls(max(own.mean for own in found), max(own.std for own in found))


def made_faithful(posterior: SparsePosterior) -> tuple[SparsePosterior, Fidelity]:
    """With as much more effort as it needs and as is affordable."""
    for refinements_left in reversed(range(_MOST_REFINEMENTS + 1)):
        of_pivots = _of_pivots(posterior)
        if of_pivots.excess <= _MARGIN or not refinements_left:
            break
        posterior = SparsePosterior.fit(
            posterior.evidence(), posterior.space.model, effort=posterior.effort.finer()
        )
    most = np.clip((_MOST_WORK / len(posterior.cells)) ** (1 / 3), *_HALOS)
    halo, sample = posterior.effort.halo, _HaloSample(posterior)
    while posterior.with_halo(halo).whole is None:
        wide = round(_WIDER * halo)
        of_halo = sample.gaps(halo, wide)
        if of_halo.excess <= _MARGIN or _GROWTH * halo > most:
            narrower = (round(halo / _GROWTH**steps) for steps in (3, 2, 1))
            spared = next((own for own in narrower if sample.gaps(own, wide).std < _SPARE), 0)
            of_variances = Fidelity(0.0, sample.gaps(spared or halo, wide).std)
            return posterior.with_halo(halo, spared), Fidelity.worst(
                [of_pivots, of_halo, of_variances]
            )
        halo = round(_GROWTH * halo)
    return posterior.with_halo(halo), of_pivots


def _of_pivots(posterior: SparsePosterior) -> Fidelity:
    evidence, model = posterior.evidence(), posterior.space.model
    count = max(1, _PATCH_NUMBERS // evidence.targets.shape[1])

    def check(seed: int) -> Fidelity:
        patch = evidence[nearest_frames(evidence.centres, seed, 0.0, count, count)]
        patch = patch.with_sensors(_PATCH_NUMBERS // evidence.channels)
        sparse, points = (
            SparsePosterior.fit(
                patch, model, effort=replace(posterior.effort, halo=_PATCH_NUMBERS)
            ),
            _near(patch, model),
        )
        exact = ExactPosterior(patch, model).predict(points)
        return gaps_to_exact(model, points, sparse.predict(points), exact)

    return Fidelity.worst(pure_map(check, spread_seeds(evidence.centres, _PATCHES, -1.0)))


class _HaloSample:
    """A few cells, and what their windows answer with each halo that has been tried."""

    def __init__(self, posterior: SparsePosterior) -> None:
        self._posterior, boxes = posterior, posterior.cell_boxes
        self._cells, self._points = spread_seeds(boxes.mean(axis=1), _CELLS, 0.0), []
        for cell in self._cells:
            own = posterior.cells[cell].evidence
            points = np.vstack([own.centres[:1], _near(own, posterior.space.model)])
            gaps = gaps_between(as_boxes(posterior.space.placed(points))[:, None], boxes)
            is_own = gaps[:, cell] <= gaps.min(axis=1)  # the rest are another window's
            self._points.append(points[is_own] if is_own.any() else points[:1])
        self._answers: dict[int, Answer] = {}

    def gaps(self, halo: int, wide: int) -> Fidelity:
        points, model = np.vstack(self._points), self._posterior.space.model
        return gaps_to_exact(model, points, self._with(halo), self._with(wide))

    def _with(self, halo: int) -> Answer:
        if halo not in self._answers:
            windows = [self._posterior.window_of(cell, halo) for cell in self._cells]
            found = pure_map(lambda k: windows[k].predict(self._points[k]), range(len(windows)))
            mean, covariance = map(np.concatenate, zip(*found, strict=True))
            self._answers[halo] = mean, covariance
        return self._answers[halo]


def _near(evidence: Evidence, model: FieldModel) -> Floats:
    rng = np.random.default_rng(0)
    reach = min(_BESIDE * model.hyperparameters.length_scale, _MOST_BESIDE)
    points = evidence.points[evidence.present]
    points = rng.choice(points[in_order(points)], _POINTS)
    return np.asarray(points + rng.uniform(-reach, reach, points.shape) * [1, 1, 0])


def gaps_to_exact(model: FieldModel, points: Floats, found: Answer, exact: Answer) -> Fidelity:
    c, signal = int(np.prod(model.shape)), model.hyperparameters.signal_std
    own, true, prior = (
        np.sqrt(np.einsum("nii->ni", covariance.reshape(-1, c, c)) + (1e-5 * signal) ** 2)
        for covariance in (found[1], exact[1], model.prior_covariance(points))
    )
    spread = np.maximum(prior.mean(axis=1, keepdims=True), signal)  # which grows near the steel
    gaps = (found[0] - exact[0]).reshape(-1, c) / spread, own / true - 1
    return Fidelity(*(float(f"{np.abs(gap).max():.2g}") for gap in gaps))
