"""Keeps the terms that, fitted to some places of the survey, explain the other places better."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...arrays import Floats, Ints
from ...gp.learning import CLEAR_GAIN
from .equations import Equations
from .terms import Term

_FOLDS = 6
# In log likelihood. A term needs more to come than to stay, or one at the limit would come and go.
_GAIN_TO_ADD, _GAIN_TO_KEEP = 2 * CLEAR_GAIN, CLEAR_GAIN
_MANY, _PRIOR_ROUNDS = 24, 4
_ALIKE = 4.0  # times the variance, once the other term is free

Names = frozenset[str]


class Selection:
    """All patches' equations, for the unknowns themselves and no longer for a step from `at`."""

    def __init__(
        self, terms: Sequence[Term], patches: Sequence[Equations], places: Ints, at: Floats
    ) -> None:
        self._terms, self._patches, self._places = terms, patches, places
        self._owners = np.repeat([t.name for t in terms], [t.basis.shape[1] for t in terms])
        self._slopes = np.array([p.slope + p.design.T @ (p.design @ at) for p in patches])
        folds = places % _FOLDS
        self._fold_slopes = np.array([self._slopes[folds == k].sum(axis=0) for k in range(_FOLDS)])
        self._curvatures = np.zeros((_FOLDS, len(at), len(at)))
        for fold, patch in zip(folds, patches, strict=True):
            self._curvatures[fold] += patch.design.T @ patch.design
        self._curvature = self._curvatures.sum(axis=0) + np.eye(len(at))
        self.held_out_gain = cache(self._held_out_gain)

    def helpful(self, kept: Names) -> Names:
        """From the terms kept so far, adds the most helpful one by one, and drops the idle."""
        for _ in range(2 * len(self._terms)):
            own = {name: self._gain_of(name, kept) for name in sorted(kept)}
            if idle := [name for name in own if not self._is_clear(name, kept, _GAIN_TO_KEEP)]:
                kept -= {min(idle, key=own.__getitem__)}
                continue
            others = [term.name for term in self._terms if term.name not in kept]
            if not (clear := [name for name in others if self._is_clear(name, kept, _GAIN_TO_ADD)]):
                break
            kept |= {max(clear, key=lambda name: self._gain_of(name, kept))}
        return kept

    def learn_priors(self, kept: Names) -> None:
        """A term with many unknowns shows how large they usually are (MacKay's update)."""
        is_free = np.isin(self._owners, list(kept))
        many = [own for name in sorted(kept) if (own := self._owners == name).sum() >= _MANY]
        data, precisions = self._curvatures.sum(axis=0), np.ones(len(is_free))
        for _ in range(_PRIOR_ROUNDS if many else 0):
            variances, values = np.zeros(len(is_free)), self.fitted(kept)
            variances[is_free] = np.linalg.inv(self._curvature[np.ix_(is_free, is_free)]).diagonal()
            for own in many:
                determined = np.sum(1 - precisions[own] * variances[own])
                precisions[own] = np.clip(determined / (values[own] @ values[own]), 1.0, 1e6)
            self._curvature = data + np.diag(precisions)
        self.held_out_gain.cache_clear()

    def fitted(self, names: Names) -> Floats:
        """All unknowns, with zeros for the other terms'."""
        return self._solved(names, self._curvature, self._slopes.sum(axis=0))

    def gain_between(self, first: Floats, second: Floats) -> float:
        """In log likelihood, if the second values are the best."""
        return float((second - first) @ self._curvature @ (second - first)) / 2

    def covariance(self, name: str, kept: Names) -> tuple[Floats, float]:
        """Of one term's unknowns beside the kept ones, and the factor by which the places
        disagree about them more than that allows. Real errors are never quite the model's."""
        names = kept | {name}
        is_free = np.isin(self._owners, list(names))
        inverse = np.linalg.inv(self._curvature[np.ix_(is_free, is_free)])
        own, best = self._owners[is_free] == name, self.fitted(names)
        left = self._slopes - [p.design.T @ (p.design @ best) for p in self._patches]
        by_place = np.eye(self._places.max() + 1)[:, self._places] @ left[:, is_free]
        pulls, covariance = by_place @ inverse[:, own], inverse[np.ix_(own, own)]
        scatter = np.vdot(pulls.T, np.linalg.solve(covariance, pulls.T))
        priors = (self._curvature.diagonal() - self._curvatures.diagonal(0, 1, 2).sum(0))[is_free]
        determined = max(own.sum() - priors[own] @ covariance.diagonal(), 1.0)
        return covariance, max(1.0, scatter / determined * len(pulls) / max(len(pulls) - 1, 1))

    def look_alike(self, first: str, second: str, kept: Names) -> bool:
        """Whether one of the two is kept, and the second could stand for most of the first."""
        if not kept & {first, second} or not {first, second} <= set(self._owners):
            return False
        alone, beside = (self.covariance(first, k)[0] for k in (kept - {second}, kept | {second}))
        return bool(np.trace(beside) > _ALIKE * np.trace(alone))

    def _gain_of(self, name: str, kept: Names) -> float:
        return self.held_out_gain(kept | {name}) - self.held_out_gain(kept - {name})

    def _is_clear(self, name: str, kept: Names, least: float) -> bool:
        gain = self._gain_of(name, kept)
        return gain > least and gain > least * self.covariance(name, kept)[1]

    def _held_out_gain(self, names: Names) -> float:
        gain, slope = 0.0, self._slopes.sum(axis=0)
        for curvature, own in zip(self._curvatures, self._fold_slopes, strict=True):
            values = self._solved(names, self._curvature, slope - own, curvature)
            gain += own @ values - values @ curvature @ values / 2
        return float(gain)

    def _solved(
        self, names: Names, curvature: Floats, slope: Floats, left_out: Floats | None = None
    ) -> Floats:
        values, is_free = np.zeros(len(slope)), np.isin(self._owners, list(names))
        if names:
            block = np.ix_(is_free, is_free)
            matrix = curvature[block] - (0.0 if left_out is None else left_out[block])
            matrix.flat[:: len(matrix) + 1] *= 1 + 1e-10  # noiseless readings drown the prior
            values[is_free] = cho_solve(cho_factor(matrix, check_finite=False), slope[is_free])
        return values
