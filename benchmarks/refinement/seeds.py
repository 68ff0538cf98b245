"""Runs one measurement for many seeds, a process to a core."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from magnetic_array_mapping.arrays import Floats

from ..common import silence_warnings

FIRST_SEED = 1000
"""The method was tuned on lower seeds. Keep it so: tune below this, and report from it on."""


def over_seeds(measure: Callable[[int], Sequence[object]], count: int) -> Floats:
    """(seeds, ...) results."""
    return np.array(list(_pool().map(measure, range(FIRST_SEED, FIRST_SEED + count))), dtype=float)


def standard_error(results: Floats) -> Floats:
    """Of the mean over the first axis."""
    return results.std(axis=0, ddof=1) / np.sqrt(len(results))


def with_error(results: Floats, digits: int = 3) -> str:
    return f"{results.mean():.{digits}f} ± {standard_error(results):.{digits}f}"


@cache
def _pool() -> ProcessPoolExecutor:
    workers = int(os.environ.get("OMP_NUM_THREADS") or 0) or None
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, context, initializer=_prepare)


def _prepare() -> None:
    import scipy.linalg  # noqa: F401  its BLAS must be loaded to be limited

    threadpool_limits(1)
    silence_warnings()
