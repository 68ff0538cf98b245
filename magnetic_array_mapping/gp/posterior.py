"""What every solver returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from ..arrays import Floats
from .evidence import Evidence


class Posterior(Protocol):
    """The field given some evidence, without the prior mean. Points are (n, 3)."""

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Mean and variance."""

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and its (n, 3) gradient."""

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        """The (N, m) mean and (N, m, 3) gradient at the readings."""

    def evidence(self) -> Evidence: ...

    def boxes(self) -> Floats:
        """(k, 2, 3) small boxes that hold all the readings."""


Solver = Callable[[Evidence], Posterior]
