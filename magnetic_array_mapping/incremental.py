"""Adds keyframes to a solution, with work only near them."""

from __future__ import annotations

from dataclasses import replace

from .gp.noise import linearise
from .gp.sparse import SparsePosterior
from .settings import Settings
from .solution import Solution
from .solving import observe
from .survey.keyframes import Keyframes

# In cells of two length scales: what is solved again around new frames, and its halo.
_MARGIN, _HALO = 2, 2


def extend(solution: Solution, new: Keyframes, settings: Settings) -> Solution:
    """Earlier frames keep their noise blocks, and the hyperparameters stay, until a full solve."""
    posterior = solution.posterior
    assert isinstance(posterior, SparsePosterior)
    observations = observe(new, solution.prior_mean)
    evidence = linearise(observations, None, settings.method, solution.hyperparameters)
    for _ in range(0 if settings.method == "gp" else 2):
        sketch = posterior.extended(evidence, margin=1, halo=0)
        gradients = sketch.slopes(evidence.points.reshape(-1, 3))[1].reshape(evidence.points.shape)
        evidence = linearise(observations, gradients, settings.method, solution.hyperparameters)
    return replace(solution, posterior=posterior.extended(evidence, _MARGIN, _HALO))
