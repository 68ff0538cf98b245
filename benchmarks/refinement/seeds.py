"""Runs one measurement for many seeds, a process to a core."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from magnetic_array_mapping.arrays import Floats

from ..common import silence_warnings


def over_seeds(measure: Callable[[int], Sequence[object]], count: int) -> Floats:
    """(seeds, ...) results."""
    return np.array(list(_pool().map(measure, range(count))), dtype=float)


@cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"), initializer=_prepare
    )


def _prepare() -> None:
    import scipy.linalg  # noqa: F401  its BLAS must be loaded to be limited

    threadpool_limits(1)
    silence_warnings()
