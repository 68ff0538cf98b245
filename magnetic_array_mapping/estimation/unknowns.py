"""The unknowns that belong to no single pose, as named terms after the poses' columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    basis: Floats
    """The term's flattened values are this times its unknowns, whose widest prior is standard."""


class Terms:
    def __init__(self, terms: Sequence[Term], first_column: int) -> None:
        self.bases = {term.name: term.basis for term in terms}
        edges = np.cumsum([0, *(term.basis.shape[1] for term in terms)])
        self.slots = {term.name: np.arange(*edges[k : k + 2]) for k, term in enumerate(terms)}
        self.unknowns, self._first_column = np.zeros(edges[-1]), first_column

    def __contains__(self, name: str) -> bool:
        return name in self.bases

    def columns(self, name: str) -> Ints:
        return self._first_column + self.slots[name]

    def values(self, name: str) -> Floats:
        return self.bases[name] @ self.unknowns[self.slots[name]]
