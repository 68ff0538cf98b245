"""From `gp.solvers.tiled`, which was the vector model's own solver."""

from __future__ import annotations

from collections.abc import Sequence

from ...gp.evidence import Evidence
from ...gp.model import FieldModel
from ...gp.solvers.sparse import SparsePosterior
from ...gp.solvers.sparse.stored import StoredPosterior, stored_arrays
from .blocks import blocks_of

__all__ = ["StoredPosterior", "TiledPosterior", "blocks_of", "stored_arrays"]


class TiledPosterior(SparsePosterior):
    @classmethod
    def fit(  # type: ignore[override]
        cls,
        evidence: Evidence,
        model: FieldModel,
        breaks: Sequence[float] = (),
        is_sketch: bool = False,
    ) -> SparsePosterior:
        """`breaks` were the heights at which boxes ended. Cells need none."""
        return super().fit(evidence, model, is_sketch)
