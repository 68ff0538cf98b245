"""Answers at any points, from the boxes that share them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ....arrays import Floats
from ....common.resources import parallel_map
from .box_field import BoxField
from .shares import Share, shares_of
from .space import Space

Answer = tuple[Floats, Floats]


class Blended(ABC):
    space: Space

    @abstractmethod
    def fields(self, shares: Sequence[Share], with_variance: bool) -> Sequence[BoxField | None]:
        """Each share's box. None where no reading is near, so that the prior holds."""

    def predict(self, points: Floats) -> Answer:
        model = self.space.model
        prior, c = model.prior_covariance(points), int(np.prod(model.shape))
        mean, covariance = np.zeros((len(points), c)), prior.reshape(len(points), c, c).copy()
        for share, (own_mean, own) in self._answers(points, BoxField.predict, True):
            own += self.space.tolerance / 10 * np.eye(c) - prior[share.rows].reshape(own.shape)
            mean[share.rows] += share.weights[:, None] * own_mean
            covariance[share.rows] += share.weights[:, None, None] * own
        return mean.reshape(len(points), *model.shape), covariance.reshape(prior.shape)

    def slopes(self, points: Floats) -> Answer:
        shape = self.space.model.shape
        mean = np.zeros((len(points), int(np.prod(shape))))
        gradient = np.zeros((*mean.shape, 3))
        for share, (own_mean, own_gradient) in self._answers(points, BoxField.slopes, False):
            mean[share.rows] += share.weights[:, None] * own_mean
            gradient[share.rows] += share.weights[:, None, None] * own_gradient
            gradient[share.rows] += own_mean[..., None] * share.weight_slopes[:, None]
        return mean.reshape(len(points), *shape), gradient.reshape(len(points), *shape, 3)

    def _answers(
        self, points: Floats, ask: Callable[[BoxField, Floats], Answer], with_variance: bool
    ) -> list[tuple[Share, Answer]]:
        shares = shares_of(self.space, points)
        pairs = zip(shares, self.fields(shares, with_variance), strict=True)
        return parallel_map(
            lambda pair: (pair[0], ask(pair[1], pair[0].points)),
            [(share, field) for share, field in pairs if field is not None],
        )
