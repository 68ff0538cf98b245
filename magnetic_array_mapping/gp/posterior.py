"""What every solver returns."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from ..arrays import Floats
from ..moved import former_names
from .evidence import Evidence
from .solvers.updates import Updates


class Posterior(Protocol):
    """The field given some evidence, without the prior mean.

    Points are (n, 3), and `shape` is the model's shape of one reading.
    """

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The (n, *shape) mean and its (n, *shape, *shape) covariance."""

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and its (n, *shape, 3) gradient."""

    def predict_with_slopes(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, its covariance and its gradient."""

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        """The (N, m c) mean and (N, m c, 3) gradient at the readings."""

    def slopes_at_frames(
        self, centres: Floats, points: Floats, are_moved: bool = True
    ) -> tuple[Floats, Floats]:
        """The same at the (N, m, 3) sensors of some of those frames, which may have been moved."""

    def evidence(self) -> Evidence: ...

    def boxes(self) -> Floats:
        """(k, 2, 3) small boxes that hold all the readings."""


@runtime_checkable
class GrowingPosterior(Posterior, Protocol):
    """One that takes more frames at a cost that does not depend on the map's size."""

    def extended(self, evidence: Evidence) -> GrowingPosterior:
        """With more frames, solved again near them. Further away, the map stays as it was."""

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        """Up to `most` frames from around the points."""

    @property
    def updates(self) -> Updates: ...


__getattr__ = former_names(__name__)
