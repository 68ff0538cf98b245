"""The priors of the terms. Each has a few widths to choose from, by the evidence for them.

A width of zero leaves a term out, so a clean survey is not corrected for what it does not have.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...gp.solvers.linalg import inverse_root
from ..elimination import Clique
from ..unknowns import Terms

Widths = dict[str, float]
"""Each term's prior standard deviation, over its widest."""


@dataclass(frozen=True)
class Choice:
    widths: Sequence[float]
    """The first needs no evidence."""
    price: float
    """The log likelihood that any other must gain."""


class TermPosterior:
    """What the data say of the terms, with the poses integrated out."""

    def __init__(self, terms: Terms, marginal: Clique) -> None:
        self._slots, self._hessian = terms.slots, marginal.hessian
        self._pull = marginal.pull + marginal.hessian @ terms.unknowns  # on values, not on a step
        self._log_base = -float(terms.unknowns @ (self._pull + marginal.pull)) / 2

    def solved(self, widths: Widths) -> tuple[Floats, Floats, float]:
        """The terms' unknowns, a root R of their covariance R R^T, and the log evidence."""
        free, stds = self._free(widths)
        inverse = inverse_root(
            self._hessian[np.ix_(free, free)] * stds * stds[:, None] + np.eye(len(free))
        )
        root = np.zeros((len(self._pull), len(free)))
        root[free] = stds[:, None] * inverse.T
        whitened = self._pull @ root
        evidence = self._log_base + whitened @ whitened / 2 + np.log(inverse.diagonal()).sum()
        return root @ whitened, root, float(evidence)

    def chosen(self, widths: Widths, choices: Mapping[str, Choice]) -> Widths:
        """From these widths, the change that gains most, again and again until none gains."""
        widths = dict(widths)
        for _ in range(2 * len(choices)):
            best, solved = (0.1, "", 0.0), self.solved(widths)
            for name, choice in choices.items():
                gains = self._gains(name, widths, solved, [widths[name], *choice.widths])
                # A term needs more to come than to stay, or one at the limit would come and go.
                is_plain = widths[name] == choice.widths[0]
                gains[2:] -= choice.price if is_plain else choice.price / 2
                gains[0] -= 0.0 if is_plain else choice.price / 2
                option = int(np.argmax(gains[1:]))
                best = max(best, (gains[1 + option] - gains[0], name, choice.widths[option]))
            if not best[1]:
                break
            widths[best[1]] = best[2]
        return widths

    def _gains(
        self, name: str, widths: Widths, solved: tuple[Floats, Floats, float], tried: list[float]
    ) -> Floats:
        """In log evidence, of each tried width over leaving the term out."""
        others, root, _ = self.solved(widths | {name: 0.0}) if widths[name] else solved
        rows = self._hessian[self._slots[name]]
        coupling = rows @ root
        precisions, axes = np.linalg.eigh(rows[:, self._slots[name]] - coupling @ coupling.T)
        pulls = (self._pull[self._slots[name]] - rows @ others) @ axes
        variances = np.square(tried)[:, None]
        ratios = 1 + variances * precisions.clip(0.0)
        return np.asarray((pulls**2 * variances / ratios - np.log(ratios)).sum(axis=1) / 2)

    def _free(self, widths: Widths) -> tuple[Ints, Floats]:
        stds = np.zeros(len(self._pull))
        for name, width in widths.items():
            stds[self._slots[name]] = width
        return np.flatnonzero(stds), stds[stds > 0]
