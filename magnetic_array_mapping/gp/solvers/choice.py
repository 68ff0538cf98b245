"""The choice of solver."""

from __future__ import annotations

from functools import partial

from ..models.squared_exponential import Hyperparameters
from ..posterior import Solver
from .exact import ExactPosterior, check_memory
from .sparse import SparsePosterior

MOST_EXACT_READINGS = 1500


def resolve(name: str, readings: int) -> str:
    """exact or sparse. A job that is too large for exact is refused before any work."""
    if name == "auto":
        return "exact" if readings <= MOST_EXACT_READINGS else "sparse"
    if name == "exact":
        check_memory(readings)
    return name


def make_solver(name: str, hyperparameters: Hyperparameters, is_sketch: bool = False) -> Solver:
    """`name` is exact or sparse. A sketch is quicker, and faithful only at the readings."""
    if name == "exact":
        return partial(ExactPosterior, hyperparameters=hyperparameters)
    return partial(SparsePosterior.fit, hyperparameters=hyperparameters, is_sketch=is_sketch)
