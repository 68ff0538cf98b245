"""Keeps a correction of the odometry from doing harm.

The likeliest path is right on average, but one run can still come out worse than its odometry. A
prior that draws each pose to its measured place takes back the least certain part first, such as a
turn of the whole map, and leaves passes that meet together.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats
from .factors.ties import Ties, tie_rows
from .posterior import Posterior
from .problem import Problem

_PULLS = (0.2, 0.5, 1.0, 3.0, 10.0, 30.0)  # of the prior's precision, over the least certain part's
_TOLERANCE, _RISK = 1.05, 0.02  # the chance of an error of over so many times the odometry's
_MOST_LOSS = 6.0  # in log likelihood: past it, the readings contradict the path
_FLAWLESS = 0.02  # of the drift that was learned
_DRAWN_NODES = 200


def shrink(problem: Problem) -> bool:
    """Moves the problem to the boldest path that is safe. False if that is the measured one."""
    likeliest, boldest = problem.posterior, problem.moves
    truths = boldest[:, :2, None] + likeliest.draws[:, :2]
    found = problem.unknowns
    problem.go_to(problem.linearised_at)
    if _flawless(problem).log_evidence() > likeliest.log_evidence() - _MOST_LOSS:
        problem.widths |= dict.fromkeys(problem.source.choices(), 0.0)
        problem.go_to(np.r_[0 * problem.poses, found[problem.nodes.size :]])
        return False
    if _risk(boldest, truths) < _RISK:
        problem.go_to(found)
        return True
    drawn = np.arange(0, len(boldest), 1 + len(boldest) // _DRAWN_NODES)
    variance = float(np.square(likeliest.draws[drawn, :2]).mean(axis=2).sum())
    for pull in _PULLS:
        stds = np.tile([np.sqrt(variance / pull)] * 2 + [np.inf] * 2, (len(drawn), 1))
        rows = tie_rows(
            Ties(0 * drawn - 1, drawn, np.zeros(stds.shape), stds), problem.nodes, problem.moves
        )
        step = problem.posterior_with(likeliest.chain, rows).given(problem.widths).step
        problem.take(step)
        moves = problem.moves
        loss = np.vdot(moves[drawn, :2], (boldest - moves)[drawn, :2]) * pull / variance / 2
        if loss > _MOST_LOSS:
            break
        found = problem.unknowns
        if _risk(moves, truths) < _RISK:
            break
        problem.go_to(problem.linearised_at)
    problem.go_to(found)
    return True


def _flawless(problem: Problem) -> Posterior:
    """If the odometry hardly drifted at all."""
    chain = problem.posterior.chain
    factors = np.tile([_FLAWLESS, _FLAWLESS, 1.0, _FLAWLESS], (len(chain.errors), 1))
    chain = replace(chain.weighted(factors**-2), log_scale=chain.log_scale - np.log(factors).sum())
    narrower = {name: _FLAWLESS * problem.widths[name] for name in problem.source.choices()}
    return problem.posterior_with(chain).given(problem.widths | narrower)


def _risk(moves: Floats, truths: Floats) -> float:
    """`truths` are (n, 2, k) moves that may be the right ones."""
    before, after = (np.linalg.norm(truths - each, axis=(0, 1)) for each in (0, moves[:, :2, None]))
    margins = _TOLERANCE * before - after
    return float(ndtr(-margins.mean() / (margins.std() + 1e-12)))
