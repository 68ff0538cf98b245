"""Three LAPACK routines that work in place on the lower triangle of Fortran-ordered arrays."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ...arrays import Floats


class PlainRoutines:
    """Through SciPy's public wrappers, which hold the interpreter lock."""

    def factorise(self, matrix: Floats) -> bool:
        """False if the matrix is not positive definite."""
        if not matrix.size:
            return True
        matrix[:], failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
        return not failed

    def solve(self, factor: Floats, columns: Floats) -> None:
        columns[:] = blas.dtrsm(1.0, factor, columns, lower=True, overwrite_b=True)

    def invert(self, factor: Floats) -> None:
        factor[:] = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


class UnlockedRoutines(PlainRoutines):
    """Through SciPy's Cython interface and ctypes, which lets the node's callbacks and the other
    cores run meanwhile. That interface is private, so each routine's signature is checked."""

    def __init__(self) -> None:
        self._potrf = _routine("cython_lapack", "dpotrf", integers=3)
        self._trtri = _routine("cython_lapack", "dtrtri", integers=3)
        self._trsm = _routine("cython_blas", "dtrsm", integers=4)

    def factorise(self, matrix: Floats) -> bool:
        size, failed = len(matrix), ctypes.c_int(0)
        self._potrf(b"L", _int(size), _data(matrix), _int(max(1, size)), ctypes.byref(failed))
        return not failed.value

    def solve(self, factor: Floats, columns: Floats) -> None:
        rows, count = map(_int, columns.shape)
        one = ctypes.byref(ctypes.c_double(1.0))
        flags = b"L", b"L", b"N", b"N"
        self._trsm(*flags, rows, count, one, _data(factor), rows, _data(columns), rows)

    def invert(self, factor: Floats) -> None:
        self._trtri(b"L", b"N", _int(len(factor)), _data(factor), _int(len(factor)), _int(0))


def _routine(module: str, name: str, integers: int) -> Callable[..., None]:
    api, capsule = ctypes.pythonapi, import_module(f"scipy.linalg.{module}").__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(capsule)
    if signature.count(b" int *") != integers:
        raise TypeError(f"{name} does not take 32-bit integers")
    return ctypes.CFUNCTYPE(None)(get_pointer(("PyCapsule_GetPointer", api))(capsule, signature))


def _int(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _data(array: Floats) -> ctypes.c_void_p:
    assert array.flags.f_contiguous and array.dtype == np.float64
    return ctypes.c_void_p(array.ctypes.data)


def best_routines() -> PlainRoutines:
    try:
        return UnlockedRoutines()
    except (AttributeError, ImportError, KeyError, TypeError, ValueError):
        return PlainRoutines()


routines = best_routines()
