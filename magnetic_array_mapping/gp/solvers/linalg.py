"""Cholesky factors that survive rounding, and that let other threads run meanwhile."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ...arrays import Floats
from ...errors import MappingError


def _routine(module: Any, name: str) -> Callable[..., None]:
    """SciPy's Python wrappers hold the interpreter lock, which would stall the node's callbacks
    and the second core. Its Cython interface, called through ctypes, does not."""
    api, capsule = ctypes.pythonapi, module.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return ctypes.CFUNCTYPE(None)(
        get_pointer(("PyCapsule_GetPointer", api))(capsule, get_name(capsule))
    )


_potrf = _routine(cython_lapack, "dpotrf")
_trtri = _routine(cython_lapack, "dtrtri")
_trsm = _routine(cython_blas, "dtrsm")


def _int(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _data(array: Floats) -> ctypes.c_void_p:
    assert array.flags.f_contiguous and array.dtype == np.float64
    return ctypes.c_void_p(array.ctypes.data)


def cholesky(build: Callable[[], Floats]) -> Floats:
    """The lower factor, made in place from the upper triangle of the C-ordered `build()`.

    What lies above the factor's diagonal is left as it was.
    """
    for jitter in (0.0, 1e-12, 1e-9, 1e-6):
        factor, failed = build().T, ctypes.c_int(0)
        size = len(factor)
        factor.flat[:: size + 1] *= 1 + jitter
        _potrf(b"L", _int(size), _data(factor), _int(max(1, size)), ctypes.byref(failed))
        if not failed.value and np.isfinite(factor.diagonal()).all():
            return factor
    raise MappingError(
        "The readings' covariance cannot be factorised. Raise kernel.noise_std, or leave the "
        "kernel settings out so that they are learned."
    )


def solve_lower(factor: Floats, columns: Floats) -> Floats:
    """factor^-1 columns."""
    solved = np.array(columns, dtype=float, order="F")
    if solved.size:
        rows, count = map(_int, solved.shape)
        one = ctypes.byref(ctypes.c_double(1.0))
        _trsm(b"L", b"L", b"N", b"N", rows, count, one, _data(factor), rows, _data(solved), rows)
    return solved


def invert_lower(factor: Floats) -> Floats:
    """In place."""
    _trtri(b"L", b"N", _int(len(factor)), _data(factor), _int(max(1, len(factor))), _int(0))
    return factor


def inverse_root(matrix: Floats) -> Floats:
    """L^-1 for matrix = L L^T."""
    return invert_lower(cholesky(lambda: np.triu(np.ascontiguousarray(matrix))))
