"""From `io.bags.ros2` and `io.bags.mcap_scan`, which gave messages one by one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from ..io.bags.mcap_scan import McapStorage
from ..io.bags.sqlite import SqliteStorage
from ..io.bags.storage import Record, Topic, records_of


class ScannedMcap(McapStorage):
    def _read_summary(self) -> None:
        raise ValueError("this one is always read from the front")


class Ros2Storage:
    def __init__(self, path: Path, scan: Callable[[], Any], stack: ExitStack) -> None:
        on_damage = cache(scan)  # the caller hears of damage only through its scan
        is_mcap = path.suffix == ".mcap"
        file = McapStorage(path, on_damage) if is_mcap else SqliteStorage(path, on_damage, stack)
        self._file, self.counts, self.start, self.end = file, file.counts, file.start, file.end

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        return records_of(self._file.blocks, topics)
