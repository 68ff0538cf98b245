"""Ctrl-C and its kin: the first ends the mapping, and a later one skips the last solve."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_ECHO = 1.0  # seconds; under ros2 launch one Ctrl-C arrives from the terminal and from launch


class Interrupted(BaseException):
    """Not an Exception, so that no handler of faults swallows it."""


class StopSignals:
    """Counts requests to stop. They break into a solve, and never into anything else."""

    def __init__(self) -> None:
        self.count = 0
        self._first_time = 0.0
        self._tolerated: int | None = None

    def install(self) -> None:
        for number in _numbers():
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, lambda *_: self.request())

    @staticmethod
    def ignore() -> None:
        """Python drops its handlers as it exits, and a late signal would then kill the process."""
        for number in _numbers():
            signal.signal(number, signal.SIG_IGN)

    def request(self) -> None:
        if not self.count:
            self._first_time = time.monotonic()
        elif time.monotonic() - self._first_time < _ECHO:
            return
        self.count += 1
        self._check()

    @contextmanager
    def interruptible(self, tolerated: int = 0) -> Iterator[None]:
        """In the main thread: raise Interrupted once there are more requests than `tolerated`."""
        self._tolerated = tolerated
        try:
            self._check()
            yield
        finally:
            self._tolerated = None

    def _check(self) -> None:
        if self._tolerated is not None and self.count > self._tolerated:
            self._tolerated = None
            raise Interrupted


def _numbers() -> list[signal.Signals]:
    return [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
