"""Shares work with copies of this process, where threads would queue for the interpreter lock.

Only a program that owns its process allows this. A fork is not safe beside ROS's or a user's
threads, so there the same calls use threads.
"""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import BinaryIO

from .resources import Item, Result, alone, is_alone, parallel_map, worker_count

_BATCH = 256  # items to a fork, which bounds the results that are held twice
_WORTH_A_FORK = 0.04  # seconds of work
_FEW = 4  # items: with so few, timing the first would leave little to share

_is_allowed = False


@contextmanager
def forks_allowed() -> Iterator[None]:
    global _is_allowed
    before, _is_allowed = _is_allowed, hasattr(os, "memfd_create")  # on Linux
    try:
        yield
    finally:
        _is_allowed = before


def may_fork() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return _is_allowed and is_main and not is_alone() and worker_count() > 1


@contextmanager
def forked(task: Callable[[], object]) -> Iterator[Callable[[], object]]:
    """Runs `task` in a copy of the process, which is ended with the block. Yields a wait for it.

    The copy fails in silence, or may never start, so the caller must make up for what is missing.
    """
    running: list[int] = []
    with suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # our other threads only tell the time
        running.append(os.fork())
    if running == [0]:
        try:
            task()
        finally:
            os._exit(0)

    def wait() -> None:
        with suppress(ChildProcessError):
            for process in running:
                os.waitpid(process, 0)
        running.clear()

    try:
        yield wait
    finally:
        for process in running:
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        wait()


def pure_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`parallel_map`, for a function whose only effect is a result that can be pickled."""
    if len(items) < 2 or not may_fork():
        return parallel_map(function, items)
    results: list[Result] = []
    with alone():
        if len(items) > _FEW:
            start = time.perf_counter()
            results.append(function(items[0]))
            if (time.perf_counter() - start) * len(items) < _WORTH_A_FORK:
                return results + [function(item) for item in items[1:]]
        for first in range(len(results), len(items), _BATCH):
            results += _shared(function, items[first : first + _BATCH])
    return results


def _shared(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Each process draws the next item's number from a pipe, so that none runs out of work."""
    tickets, inlet = os.pipe()
    os.write(inlet, bytes(range(len(items))))
    os.close(inlet)

    def drawn() -> Iterator[tuple[int, Result]]:
        while ticket := os.read(tickets, 1):
            yield ticket[0], function(items[ticket[0]])

    def work(file: BinaryIO) -> None:
        for pair in drawn():
            pickle.dump(pair, file, pickle.HIGHEST_PROTOCOL)
            file.flush()

    with ExitStack() as stack:
        stack.callback(os.close, tickets)
        copies = []
        for _ in range(min(worker_count(), len(items)) - 1):
            file = stack.enter_context(open(os.memfd_create("results"), "w+b"))
            copies.append((file, stack.enter_context(forked(partial(work, file)))))
        results = dict(drawn())
        for file, wait in copies:
            wait()
            results.update(_pickled(file))
    # What failed in a copy is done again here, where its error can be raised.
    return [results[k] if k in results else function(item) for k, item in enumerate(items)]


def _pickled(file: BinaryIO) -> Iterator[tuple[int, Result]]:
    file.seek(0)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(file)
