"""Adds keyframes to a solution, with work only near them.

Earlier frames keep their poses and noise blocks, and the hyperparameters stay, until a full solve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..gp.evidence import Evidence
from ..gp.noise import linearise
from ..gp.solvers.sparse import SparsePosterior
from ..maps.solution import Corrections, Solution
from ..poses.drift_rates import DriftRates
from ..refinement.drift import Drift
from ..refinement.estimate import Estimate, first_order
from ..refinement.gauss_newton import Refiner
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import pose_step as refining
from .full_solve import observe

# In cells of two length scales: what is solved again around new frames, and its halo.
_MARGIN, _HALO = 2, 2
_CONTEXT_FRAMES = 300
_REFINING_ROUNDS = 8
_TRAVEL_BEFORE = 1.0  # metres of drift that may lie between the map and the new frames


def extend(solution: Solution, last: Keyframes, new: Keyframes, settings: Settings) -> Solution:
    """`last` ends with the latest keyframe that is in the solution."""
    posterior, corrections = solution.posterior, solution.corrections
    assert isinstance(posterior, SparsePosterior)
    refinement = solution.summary.get("refinement")
    if corrections is None or refinement is None:
        method = "nigp" if refinement else settings.method  # nigp is refinement's fallback
        evidence = _linearised(solution, posterior, new, method)
        return replace(solution, posterior=posterior.extended(evidence, _MARGIN, _HALO))

    if refinement["first_order"]:
        evidence = _linearised(solution, posterior, new, settings.method)
        posterior = posterior.extended(evidence, _MARGIN, _HALO)
        mean = posterior.slopes(evidence.points.reshape(-1, 3))[0].reshape(evidence.targets.shape)
        estimate = first_order(observe(new, solution.prior_mean), evidence, mean)
    else:
        if rates := refinement["drift"] and DriftRates(**refinement["drift"]):
            new = refining.without_drift_so_far(new, rates, settings)
            new = _carried_on(new, last, corrections)
        evidence, estimate = _refined(solution, posterior, corrections, new, rates)
        posterior = posterior.extended(evidence, _MARGIN, _HALO)
    corrections = corrections.extended(*refining.moved(new, estimate.moves))
    return replace(solution, posterior=posterior, corrections=corrections)


def _linearised(
    solution: Solution, posterior: SparsePosterior, new: Keyframes, method: str
) -> Evidence:
    """Two rounds of Algorithm 1, on the new frames alone."""
    observations = observe(new, solution.prior_mean)
    evidence = linearise(observations, None, method, solution.hyperparameters)
    for _ in range(0 if method == "gp" else 2):
        nearby = posterior.extended(evidence, margin=1, halo=0)
        gradients = nearby.slopes(evidence.points.reshape(-1, 3))[1].reshape(evidence.points.shape)
        evidence = linearise(observations, gradients, method, solution.hyperparameters)
    return evidence


def _refined(
    solution: Solution,
    posterior: SparsePosterior,
    corrections: Corrections,
    new: Keyframes,
    rates: DriftRates | None,
) -> tuple[Evidence, Estimate]:
    drift = Drift(rates.position, rates.heading, new.starts, _TRAVEL_BEFORE) if rates else None
    offsets = np.zeros(new.present.shape[1])
    offsets[: len(corrections.sensor_offsets)] = corrections.sensor_offsets
    observations = observe(replace(new, magnitudes=new.magnitudes - offsets), solution.prior_mean)
    context = posterior.evidence_near(new.positions, _CONTEXT_FRAMES)
    refiner = Refiner(observations, solution.hyperparameters, "sparse", drift, context=context)
    return refiner.run(_REFINING_ROUNDS), refiner.estimate()


def _carried_on(new: Keyframes, last: Keyframes, corrections: Corrections) -> Keyframes:
    """Odometry's steps, continued from the latest corrected pose."""
    if new.starts.any() or not len(last):
        return new
    measured, corrected = (
        Rotation.from_quat(k.quaternions[-1].copy()) for k in (last, corrections)
    )
    turn = corrected * measured.inv()
    return replace(
        new,
        positions=corrections.positions[-1] + turn.apply(new.positions - last.positions[-1]),
        quaternions=(turn * Rotation.from_quat(np.array(new.quaternions))).as_quat(),
    )
