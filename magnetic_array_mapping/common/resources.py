"""The machine's memory and cores."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  its BLAS must be loaded before the controller looks for it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS = 4  # more only queue for the interpreter lock, and each holds a window in memory
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's options
_KEPT_BYTES, _LARGEST_REUSED = 2**27, 2**25
_is_modest = False
_local = threading.local()
_lock = threading.Lock()
_limiters: list[Any] = []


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


def worker_count() -> int:
    return 1 if _is_modest else _cores()


def keep_to_one_core(is_modest: bool) -> None:
    """For a program that shares its machine with others, in all of its threads."""
    global _is_modest
    _cores()
    _is_modest = is_modest


def reuse_freed_memory() -> None:
    """glibc would hand each large array back to the system, and fault the next one in."""
    with suppress(OSError, AttributeError, TypeError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, _LARGEST_REUSED)
        set_option(_TRIM_THRESHOLD, _KEPT_BYTES)


@cache
def _cores() -> int:
    """As many as BLAS had, so that OMP_NUM_THREADS=1 keeps the whole solver on one core."""
    return min(_MOST_WORKERS, max((lib["num_threads"] for lib in _blas().info()), default=1))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads lose time on small blocks. Safe to nest, and to use from several threads."""
    with _lock:
        _cores()
        # Only once, since after a fork any call to OpenBLAS's setting starts its threads anew.
        _limiters.append(None if _limiters else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limiter := _limiters.pop():
                limiter.restore_original_limits()


def is_alone() -> bool:
    """Whether the other cores are taken already."""
    return getattr(_local, "is_worker", False)


@contextmanager
def alone() -> Iterator[None]:
    """Keeps this thread's work on its own core."""
    with single_threaded_blas():
        before, _local.is_worker = is_alone(), True
        try:
            yield
        finally:
            _local.is_worker = before


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` over the items on all cores; a call from inside another stays on its core."""
    if is_alone():
        return [function(item) for item in items]
    with single_threaded_blas():
        if len(items) < 2 or worker_count() < 2:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(
            worker_count(), initializer=lambda: setattr(_local, "is_worker", True)
        )
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
