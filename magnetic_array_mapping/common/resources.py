"""The machine's memory and cores."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import scipy.linalg  # noqa: F401  its BLAS must be loaded before the controller looks for it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS = 4  # more only queue for the interpreter lock, and each holds a window in memory
_local = threading.local()
_lock = threading.Lock()
_limiters: list[object] = []


def usable_memory() -> float:
    """Bytes that one job may take: half of the machine's, the container's or the process's."""
    limits = [8.0 * 2**30]
    with suppress(AttributeError, ValueError, OSError):
        limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, ValueError):
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0) / 2


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _workers() -> int:
    """As many as BLAS had, so that OMP_NUM_THREADS=1 keeps the whole solver on one core."""
    return min(_MOST_WORKERS, max((lib["num_threads"] for lib in _blas().info()), default=1))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads lose time on small blocks. Safe to nest, and to use from several threads."""
    with _lock:
        _workers()
        _limiters.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limiters.pop().restore_original_limits()  # type: ignore[attr-defined]


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` over the items on all cores; a call from inside another stays on its core."""
    if getattr(_local, "is_worker", False):
        return [function(item) for item in items]
    with single_threaded_blas():
        if len(items) < 2 or _workers() < 2:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(
            _workers(), initializer=lambda: setattr(_local, "is_worker", True)
        )
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
