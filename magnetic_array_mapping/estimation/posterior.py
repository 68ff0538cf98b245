"""The Gaussian posterior of one linearised problem. It knows none of the factors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .elimination import CliqueSystem, dissection_order
from .factors.linearised import Piece, Rows
from .factors.priors import TermPosterior, Widths
from .nodes import Nodes
from .unknowns import Terms

_STEPS_A_PIECE = 12
_PARTS = 16
_DRAWS = 48  # give a standard deviation to a tenth


class Posterior:
    def __init__(
        self, nodes: Nodes, places: Floats, terms: Terms, chain: Rows, others: Sequence[Piece]
    ) -> None:
        """`chain` are the factors of the pose source, which reach every node in turn."""
        self._nodes, self.chain, self._at = nodes, chain, terms.unknowns.copy()
        self._pieces = [*chain.pieces(_STEPS_A_PIECE), *others]
        self._order = dissection_order(places[[piece.node for piece in self._pieces]])
        cliques = [self._pieces[number].clique for number in self._order]
        self._system = CliqueSystem(cliques, nodes.size + len(self._at), len(self._at))
        self.terms = TermPosterior(terms, self._system.marginal)

    def given(self, widths: Widths) -> Posterior:
        """Sets the terms' priors, which everything below needs."""
        unknowns, self._root, self._evidence = self.terms.solved(widths)
        self.step = self._system.solve(unknowns - self._at)
        self.__dict__.pop("_scores", None)
        """Of all unknowns, to the posterior's mean."""
        return self

    def log_evidence(self) -> float:
        """Apart from a constant that the other factors than the chain set."""
        return self.chain.log_likelihood() + self._system.log_evidence() + self._evidence

    @cached_property
    def draws(self) -> Floats:
        """(n, 6, k) errors that the moves may still have."""
        return self.drawn(self._root)

    def drawn(self, root: Floats) -> Floats:
        """The same, if the terms' covariance had this root."""
        rng = np.random.default_rng(0)
        of_terms = root @ rng.standard_normal((root.shape[1], _DRAWS))
        return self._nodes.moves(self._system.deviations(of_terms, rng))

    @cached_property
    def covariances(self) -> tuple[Floats, Floats]:
        """(n, 6, 6) of each node's move, and (k, q) the share of each error of the chain that the
        other factors check: 0 where it alone decides."""
        nodes, rank = self._nodes, self._nodes.directions.shape[2]
        own = np.zeros((len(nodes), rank, rank))
        checked = np.zeros(self.chain.errors.shape)
        wanted = set(np.flatnonzero(self._order * _STEPS_A_PIECE < len(checked)).tolist())
        for index, joint in self._system.clique_covariances(self._root @ self._root.T, wanted):
            piece = self._pieces[number := self._order[index]]
            members = piece.clique.unknowns[piece.clique.unknowns < nodes.size][::rank] // rank
            blocks = joint[: len(members) * rank, : len(members) * rank]
            own[members] = np.einsum("kakb->kab", blocks.reshape(len(members), rank, -1, rank))
            leverages = np.einsum("ij,ij->i", piece.design @ joint, piece.design)
            checked[number * _STEPS_A_PIECE :][:_STEPS_A_PIECE].flat[:] = 1 - leverages
        return nodes.directions @ own @ nodes.directions.transpose(0, 2, 1), checked

    def residuals(self) -> Floats:
        """(k, q) the chain's errors after the step."""
        chain = self.chain
        return chain.errors + np.einsum("kqw,kw->kq", chain.jacobians, self.step[chain.columns])

    def surprise(self, step: Floats, of_terms: Sequence[Ints]) -> float:
        """The most standard deviations by which a step moves the positions or one of the terms."""
        moves, variance = self._nodes.moves(step)[:, :3], np.square(self.draws[:, :3]).mean(axis=2)
        ratios = [np.square(moves).sum() / (variance.sum() + 1e-12)]
        for slots in of_terms:
            change = step[self._nodes.size + slots]
            ratios.append(change @ change / np.square(self._root[slots]).sum())
        return float(np.sqrt(max(ratios)))

    def disagreement(self, slots: Ints) -> float:
        """The factor by which parts of the site differ on these unknowns of the terms, over what
        their covariance allows. Real errors are never quite the model's."""
        covariance = self._root @ self._root[slots].T
        influences = self._scores @ self._system.deviations(covariance)
        scatter = np.vdot(influences.T, np.linalg.solve(covariance[slots], influences.T))
        return max(1.0, float(scatter) / len(slots))

    @cached_property
    def _scores(self) -> Floats:
        """Each part's pull on all unknowns, after the step."""
        parts = np.array_split(self._order, min(_PARTS, len(self._order)))
        scores = np.zeros((len(parts), len(self.step)))
        for score, numbers in zip(scores, parts, strict=True):
            for clique in (self._pieces[number].clique for number in numbers):
                score[clique.unknowns] += clique.pull - clique.hessian @ self.step[clique.unknowns]
        return scores
