"""The choice of solver, and the two ways to use one: on a whole survey, or to extend a map."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...arrays import Floats
from ..evidence import Evidence
from ..model import FieldModel
from ..posterior import GrowingPosterior, Posterior
from .exact import ExactPosterior, check_memory
from .sparse import SparsePosterior


def resolve(name: str, readings: int, model: FieldModel | type[FieldModel]) -> str:
    """exact or sparse. A job that is too large for exact is refused before any work."""
    if name == "auto":
        return "exact" if readings <= model.most_exact_readings else "sparse"
    if name == "exact":
        check_memory(readings, model.shape)
    return name


@dataclass(frozen=True)
class Solver:
    model: FieldModel
    name: str
    """exact or sparse."""
    earlier: GrowingPosterior | None = None
    """The map that the evidence extends."""
    context: Evidence | None = None
    """That map's evidence near the new frames. It informs a sketch, and does not move."""
    is_lazy: bool = False
    """All rounds use sketches, and the map is solved in full only where it is asked."""

    def extending(self, earlier: GrowingPosterior, places: Floats, most: int) -> Solver:
        """With up to `most` of the map's frames near the places as context."""
        context = earlier.evidence_near(places, most)
        return replace(self, earlier=earlier, context=context, is_lazy=True)

    def solve(self, evidence: Evidence) -> Posterior:
        if self.earlier is not None:
            return self.earlier.extended(evidence)
        if self.name == "exact":
            return ExactPosterior(evidence, self.model)
        return SparsePosterior.fit(evidence, self.model)

    def sketch(self, evidence: Evidence) -> Posterior:
        """Quicker, and faithful only at the readings."""
        if self.name == "exact":
            return self.solve(evidence)
        return SparsePosterior.fit(self.with_context(evidence), self.model, is_sketch=True)

    def with_context(self, evidence: Evidence) -> Evidence:
        return evidence if self.context is None else Evidence.join([evidence, self.context])

    def slopes_at(self, posterior: Posterior, evidence: Evidence) -> tuple[Floats, Floats]:
        """The (N, m c) mean and its gradient at the evidence, without the context's."""
        return posterior.slopes_at_frames(evidence.centres, evidence.points, are_moved=False)
