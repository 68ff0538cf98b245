"""The estimator: one problem, minimised by Gauss-Newton steps. docs/estimator.md explains it."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from .place_search import PlaceSearch
from .problem import Problem

logger = logging.getLogger("magnetic_array_mapping")


@dataclass(frozen=True)
class Rounds:
    changes: tuple[float, ...]
    """How far each round moved the readings against each other, in length scales."""
    converged: bool


def minimise(
    problem: Problem, max_rounds: int, search: PlaceSearch | None = None, for_terms: bool = False
) -> Rounds:
    """The count of rounds begins anew whenever the search has found places. If it is only
    `for_terms`, rough poses may still wander at the end."""
    changes: list[float] = []
    rounds_left = max_rounds
    problem.begin()
    while True:
        rounds_left -= 1
        problem.connect()
        problem.learn_prior()
        problem.linearise()
        problem.solve()
        problem.learn_pose_noise()
        step = problem.advance()
        changes.append(step.bending)
        logger.debug("Round %d: %s", len(changes), step)
        if search and search.proposes(step, is_first=len(changes) == 1):
            rounds_left = max_rounds
        elif for_terms and step.is_idle and len(changes) > 1:
            return Rounds(tuple(changes), True)
        elif step.is_settled or not rounds_left:
            if not (search and search.sets_aside()):
                return Rounds(tuple(changes), step.is_settled)
            rounds_left = max_rounds
