"""Solves for the field, with each frame's own pose error treated as the plan says."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..gp.iteration import Fit, iterate
from ..gp.model import FieldModel
from ..gp.noise import Observations
from ..gp.solvers.choice import Solver
from ..settings import IterationSettings, KernelSettings
from .own_errors import Relinearisation, own_errors, own_variances
from .plan import Plan, second_order_variance

_MOST_LOST = 0.2  # of the frames: past it, the stated pose errors cannot be the real ones
_FURTHER_ROUNDS = 4  # under a better model: the poses are placed already, and only follow it


@dataclass(frozen=True)
class MapFit:
    fit: Fit
    model: FieldModel
    plan: Plan
    moves: Floats | None = None
    """(N, 6) each frame's shift and rotation vector. None if the poses stay as they came."""
    variances: Floats | None = None
    """(N, 6) of what is left of each frame's own error."""
    lost_share: float = 0.0
    """Of the frames, those that found no place on the map."""


def fit_map(
    observations: Observations,
    solver: Solver,
    plan: Plan,
    rule: IterationSettings,
    given: KernelSettings | None = None,
    started: Relinearisation | None = None,
) -> MapFit:
    """With the `given` kernel settings, the model and the plan may still change. A live update
    passes none, because the map that it extends was made with both."""
    roots = observations.pose_roots
    if plan.treatment == "refined":
        rounds = started or Relinearisation(observations, solver)
        rounds.run(rule.max_rounds)
        if given is None or rounds.lost_share() <= _MOST_LOST:
            fit = _finished(rounds, rule, given)
            variances = own_variances(roots, fit.evidence)
            return MapFit(
                fit, rounds.solver.model, plan, rounds.moves(), variances, rounds.lost_share()
            )
        plan = plan.fallen_back(
            f"{rounds.lost_share():.0%} of the frames found no place on the map"
        )

    if plan.treatment == "cautious":
        # NIGP, which trusts no correlation, with the second-order error that it leaves out.
        scales = solver.model.hyperparameters
        extra = np.minimum(second_order_variance(observations, scales), scales.signal_std**2)
        fit = iterate(observations, solver, "nigp", rule, extra[:, None] + plan.bias_std**2)
        return MapFit(fit, solver.model, plan)

    found = MapFit(iterate(observations, solver, plan.method, rule), solver.model, plan)
    if plan.treatment == "as_measured":
        return found
    moves = first_order_moves(observations, found.fit)
    return replace(found, moves=moves, variances=own_variances(roots, found.fit.evidence))


def first_order_moves(observations: Observations, fit: Fit) -> Floats:
    """One step of each pose, from Algorithm 1's last round."""
    if fit.mean is None:
        return np.zeros((len(observations), 6))
    errors = own_errors(fit.evidence, fit.mean)  # of rank 0 if the first round was the last
    return (observations.pose_roots[..., : errors.shape[1]] @ errors[..., None])[..., 0]


def _finished(
    rounds: Relinearisation, rule: IterationSettings, given: KernelSettings | None
) -> Fit:
    converged, evidence, model = rounds.converged, rounds.evidence(), rounds.solver.model
    if given is not None and (relearned := model.relearned(evidence, given)) is not model:
        rounds.solver = replace(rounds.solver, model=relearned)
        rounds.run(min(_FURTHER_ROUNDS, rule.max_rounds - len(rounds.changes)))
        evidence = rounds.evidence()
    posterior = rounds.solver.solve(evidence)
    return Fit(posterior, converged or rounds.converged, tuple(rounds.changes), evidence)
