"""How a command that solves uses the machine. A library call leaves such choices to its program."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ..common.forking import forks_allowed
from ..common.resources import single_threaded_blas
from ..plots.painter import painter_waiting
from ..settings import Settings

# glibc's options. It would hand each large array back to the system, and fault the next one in.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _LARGEST_REUSED = 2**27, 2**25


@contextmanager
def using_all_cores(settings: Settings) -> Iterator[None]:
    with suppress(OSError, AttributeError, TypeError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, _LARGEST_REUSED)
        set_option(_TRIM_THRESHOLD, _KEPT_BYTES)
    with ExitStack() as stack:
        if threading.active_count() == 1:  # or a program with threads has called `main`
            stack.enter_context(forks_allowed())
        if settings.solver != "exact":  # idle BLAS threads spin, on the cores that ours need
            stack.enter_context(single_threaded_blas())
        stack.enter_context(painter_waiting())
        yield
