"""Windows that are solved when they are first asked, so a query pays only for its own place."""

from __future__ import annotations

import threading
from collections.abc import Iterable

from ....common.forking import pure_map
from ....common.resources import parallel_map
from .plan import Job, Window

_KEPT_FACTOR_BYTES = 130e6  # the windows around a robot, which a live map asks again and again


class RecentFactors:
    """Only variances need a window's factor, and it can be made again: keep the latest few."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._windows: list[Window] = []

    def touch(self, window: Window) -> None:
        with self._lock:
            self._windows = [*(w for w in self._windows if w is not window), window]
            while len(self._windows) > 1 and (
                sum(w.nbytes for w in self._windows) > _KEPT_FACTOR_BYTES
            ):
                self._windows.pop(0).release()

    def keep_only(self, windows: Iterable[LazyWindow]) -> None:
        alive = {window.solved for window in windows}
        with self._lock:
            self._windows = [window for window in self._windows if window in alive]


class LazyWindow:
    def __init__(self, job: Job, factors: RecentFactors) -> None:
        self.job, self._factors = job, factors
        self.solved: Window | None = None
        self._lock = threading.Lock()

    def get(self) -> Window:
        with self._lock:
            if self.solved is None:
                self.solved = self.job.solve()
                self._factors.touch(self.solved)
            return self.solved


def prepare(windows: Iterable[LazyWindow]) -> None:
    """Summarise the cells of the unsolved windows once, though halos share them."""
    jobs = [window.job for window in windows if window.solved is None]
    wanted = dict.fromkeys((cell, job.kind.digest) for job in jobs for cell in job.cells)
    tasks = [(cell, digest) for cell, digest in wanted if cell.lacks(digest)]
    made = pure_map(lambda task: getattr(*task)(), tasks)
    for (cell, digest), own in zip(tasks, made, strict=True):
        cell.take(digest, own)


def solve_all(windows: Iterable[LazyWindow]) -> None:
    """The dearest first, so that no core is left with a long last one."""
    ordered = sorted(dict.fromkeys(windows), key=lambda window: -window.job.cost)
    prepare(ordered)
    parallel_map(LazyWindow.get, ordered)
