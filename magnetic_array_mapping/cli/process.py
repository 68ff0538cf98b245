"""How a command that solves uses the machine. A library call leaves such choices to its program."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ..common.forking import forks_allowed
from ..common.resources import reuse_freed_memory, single_threaded_blas
from ..settings import Settings


@contextmanager
def sharing_work() -> Iterator[None]:
    reuse_freed_memory()
    is_own_process = threading.active_count() == 1  # or a program with threads has called `main`
    with forks_allowed() if is_own_process else nullcontext():
        yield


@contextmanager
def using_all_cores(settings: Settings) -> Iterator[None]:
    from ..plots.painter import painter_waiting  # a query does without its imports

    # Idle BLAS threads spin, on the cores that ours need.
    blas = nullcontext() if settings.solver == "exact" else single_threaded_blas()
    with sharing_work(), blas, painter_waiting():
        yield
