"""One .mcap or .db3 file, through rosbags, with a scan to fall back on where it gives up."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .storage import MAX_LOG_TIME, Record, Storage, Topic


class Ros2Storage:
    def __init__(self, path: Path, scan: Callable[[], Storage], stack: ExitStack) -> None:
        from rosbags.rosbag2 import Reader

        self._scan = scan
        self._scanned: Storage | None = None
        self._topics: dict[int, Topic] = {}
        self.counts: Counter[Topic] = Counter()
        try:
            reader: Any = Reader(path)
            self._reader = stack.enter_context(reader)
            for connection in self._reader.connections:
                topic = self._topics[connection.id] = Topic(
                    connection.topic,
                    connection.msgtype,
                    connection.ext.serialization_format,
                    connection.msgdef.data,
                )
                if not all(isinstance(text, str) for text in topic):
                    raise ValueError("sqlite lets a damaged row hold any type")
                self.counts[topic] += connection.msgcount
            self.start, self.end = self._reader.start_time, self._reader.end_time
        except Exception:  # rosbags, sqlite and the codecs raise a dozen types on damaged bytes
            self.counts.clear()
        if not self.counts.total():
            self._scanned = scanned = scan()
            self.counts, self.start, self.end = scanned.counts, scanned.start, scanned.end

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        left = sum(self.counts[topic] for topic in topics)
        last_time, at_last_time = -1, 0
        if self._scanned is None and left:
            wanted = [each for each in self._reader.connections if self._topics[each.id] in topics]
            try:
                for connection, time, data in self._reader.messages(wanted):
                    if not (max(last_time, 0) <= time < MAX_LOG_TIME and isinstance(data, bytes)):
                        break
                    yield time, self._topics[connection.id], data
                    left -= 1
                    if not left:  # spares sqlite a search of the rest, for /tf_static
                        return
                    last_time, at_last_time = time, at_last_time + 1 if time == last_time else 1
            except Exception:
                pass  # the scan reports the damage, and goes on from here
            self._scanned = self._scan()
        if self._scanned is not None:
            known = {topic[:2]: topic for topic in topics}
            same = {own: known[own[:2]] for own in self._scanned.counts if own[:2] in known}
            for time, topic, data in self._scanned.records(same):
                at_last_time -= time == last_time
                if time > last_time or (time == last_time and at_last_time < 0):
                    yield time, same[topic], data
