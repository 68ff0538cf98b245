"""A sparse posterior's summaries as plain arrays, and a posterior that answers from those."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ....arrays import Floats
from ...evidence import Evidence
from ...model import FieldModel
from ..updates import Updates
from .blend import Answer, Blended
from .cells import Space
from .effort import FULL, Effort
from .posterior import SparsePosterior
from .summary import LastingSummary, Summary


class Arrays(Protocol):
    def get(self, name: str) -> Floats | None:
        """None if it is not stored, or is damaged."""


def stored_arrays(posterior: SparsePosterior) -> Iterator[tuple[str, Any]]:
    """The cells that are not summarised yet are so here."""
    posterior = posterior.settled()
    space = posterior.space
    yield "space", np.r_[space.origin, space.spacing]
    yield "cells", np.stack([posterior.cell_boxes, posterior.boxes()])
    for cell, summary in enumerate(posterior.summaries(range(len(posterior.cells)))):
        yield from ((f"{cell} {name}", array) for name, array in vars(summary).items())


class StoredPosterior(Blended):
    """What the arrays lack is solved from the evidence, which is not touched until then."""

    def __init__(self, space: Space, boxes: Floats, arrays: Arrays, evidence: Evidence) -> None:
        super().__init__(space, space.effort.halo, boxes[0], {})
        self._bounds, self._arrays, self._evidence = boxes[1], arrays, evidence

    @classmethod
    def of(
        cls, arrays: Arrays, evidence: Evidence, model: FieldModel, effort: Effort = FULL
    ) -> StoredPosterior | None:
        """None if the arrays do not say where their cells lie."""
        numbers, boxes = arrays.get("space"), arrays.get("cells")
        if numbers is None or boxes is None:
            return None
        return cls(Space(model, effort, numbers[:3], float(numbers[3]), 0), boxes, arrays, evidence)

    @cached_property
    def solved(self) -> SparsePosterior:
        return SparsePosterior.fit(self._evidence, self.space.model, effort=self.effort)

    def summaries(self, cells: Sequence[int]) -> list[Summary]:
        return [self._summary(cell) or self.solved.summaries([cell])[0] for cell in cells]

    def _summary(self, cell: int) -> Summary | None:
        kind = Summary if self.space.model.lasting is None else LastingSummary
        parts: list[Any] = [self._arrays.get(f"{cell} {part.name}") for part in fields(kind)]
        return None if any(part is None for part in parts) else kind(*parts)

    def slopes_at_evidence(self) -> Answer:
        return self.solved.slopes_at_evidence()

    def slopes_at_frames(self, centres: Floats, points: Floats, are_moved: bool = True) -> Answer:
        return self.solved.slopes_at_frames(centres, points, are_moved)

    def evidence(self) -> Evidence:
        return self._evidence

    def boxes(self) -> Floats:
        return self._bounds

    def extended(self, evidence: Evidence) -> SparsePosterior:
        return self.solved.extended(evidence)

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        return self.solved.evidence_near(points, most)

    @property
    def updates(self) -> Updates:
        return self.solved.updates
