"""Cholesky factors that survive rounding, and that let other threads run meanwhile."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from ...arrays import Floats
from ...common.resources import single_threaded_blas
from ...errors import MappingError
from . import lapack

_JITTERS = (0.0, 1e-12, 1e-9, 1e-6)  # shares of the diagonal, added in turn until rounding is cured
# Rows. OpenBLAS's threaded factorisation overruns its buffer and ends the process, on some
# processors from about 15,000.
_MOST_THREADED = 10_000


def cholesky(build: Callable[[], Floats]) -> Floats:
    """The lower factor, made in place from the upper triangle of the C-ordered `build()`.

    What lies above the factor's diagonal is left as it was.
    """
    for jitter in _JITTERS:
        factor = build().T
        factor.flat[:: len(factor) + 1] *= 1 + jitter
        with single_threaded_blas() if len(factor) > _MOST_THREADED else nullcontext():
            is_positive = lapack.routines.factorise(factor)
        if is_positive and np.isfinite(factor.diagonal()).all():
            return factor
    raise MappingError(
        "The readings' covariance cannot be factorised. Raise kernel.noise_std, or leave the "
        "kernel settings out so that they are learned."
    )


def solve_lower(factor: Floats, columns: Floats) -> Floats:
    """factor^-1 columns."""
    solved = np.array(columns, dtype=float, order="F")
    if solved.size:
        lapack.routines.solve(factor, solved)
    return solved


def invert_lower(factor: Floats) -> Floats:
    """In place."""
    if factor.size:
        lapack.routines.invert(factor)
    return factor


def inverse_root(matrix: Floats) -> Floats:
    """L^-1 for matrix = L L^T."""
    return invert_lower(cholesky(lambda: np.triu(np.ascontiguousarray(matrix))))
