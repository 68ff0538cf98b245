"""The queue from the executor's thread to the solver's."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from ...poses.frames import Frames

MOST_BYTES = 512 * 2**20  # a quarter of an hour of 30 sensors at 500 Hz
_BYTES_A_FRAME = 400  # for its pose and covariance

Command = Callable[[], None]


class Backlog:
    """Frames and commands, in the order in which they were put."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._most_bytes = most_bytes
        self._items: deque[Frames | Command] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._has_command = threading.Event()
        self._waiting_since: float | None = None
        self._taken_since: float | None = None
        self._last_delay = 0.0

    def put_frames(self, frames: Frames) -> bool:
        """False if there is no room."""
        with self._lock:
            if self._bytes >= self._most_bytes:
                return False
            self._bytes += _size(frames)
            self._items.append(frames)
            self._waiting_since = self._waiting_since or time.monotonic()
        return True

    def put_command(self, command: Command) -> None:
        with self._lock:
            self._items.append(command)
        self._has_command.set()

    def wait(self, seconds: float) -> None:
        """Return early for a command. Frames can wait."""
        self._has_command.wait(seconds)
        self._has_command.clear()

    def take(self) -> Iterator[Frames | Command]:
        """What is there now. An item that is not asked for stays in the queue."""
        with self._lock:
            count = len(self._items)
            self._taken_since = self._taken_since or self._waiting_since
            self._waiting_since = None
        for _ in range(count):
            with self._lock:
                item = self._items.popleft()
                self._bytes -= _size(item) if isinstance(item, Frames) else 0
            yield item

    def mark_done(self) -> None:
        """All frames that were taken are in the published map, or were not needed."""
        with self._lock:
            self._last_delay = time.monotonic() - self._taken_since if self._taken_since else 0.0
            self._taken_since = None

    def lag(self) -> float:
        """Seconds that the oldest frame has waited, now or for the last map."""
        with self._lock:
            oldest = self._taken_since or self._waiting_since
            return max(self._last_delay, time.monotonic() - oldest if oldest else 0.0)


def _size(frames: Frames) -> int:
    return frames.readings.nbytes + _BYTES_A_FRAME * len(frames)
