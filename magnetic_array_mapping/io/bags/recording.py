"""A recording: the files, from one bag or several, that make one stream of messages."""

from __future__ import annotations

import heapq
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND
from ..messages.standard import POSE_TYPES, READING_TYPES, TF_TYPES
from .decoders import decoder_for
from .files import bag_files, open_storage
from .storage import Record, Storage, Topic

_SPLIT_PAUSE = SECOND  # the longest silence between two parts of a split recording
_INCIDENTAL = re.compile(r"(tf_static|rosout|rosout_agg|clock|parameter_events|write_split)$")


class Recording:
    def __init__(self, name: str, storages: Sequence[Storage]) -> None:
        self.name = name
        self.storages = sorted(storages, key=lambda storage: storage.start)
        self.start = min(storage.start for storage in storages)
        self.end = max(storage.end for storage in storages)
        self.counts: Counter[Topic] = sum((storage.counts for storage in storages), Counter())

    def topics(self, type_names: Collection[str] | None = None) -> list[Topic]:
        """Those that have messages, by name."""
        return sorted(t for t in self.counts if type_names is None or t.type_name in type_names)

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        """In order of log time. Only files that overlap in time are read at once."""
        runs: list[list[Storage]] = []
        for storage in self.storages:
            if any(storage.counts[topic] for topic in topics):
                run = next((run for run in runs if run[-1].end <= storage.start + 1), None)
                if run is None:
                    runs.append(run := [])
                run.append(storage)
        streams = [chain.from_iterable(each.records(topics) for each in run) for run in runs]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=itemgetter(0))

    def messages(self, topics: Collection[Topic]) -> Iterator[tuple[int, Any]]:
        """Log time and message, for a look ahead: what cannot be decoded is passed over."""
        decoders = {topic: decoder_for(topic) for topic in topics}
        for time, topic, data in self.records(topics):
            if (message := decoders[topic](data)) is not None:
                yield time, message

    def first_messages(self, topic: Topic, count: int = 3) -> list[Any]:
        return [message for _, message in islice(self.messages([topic]), count)]

    def belongs_with(self, other: Recording) -> bool:
        """It is the next part of a split recording, or other topics from the same time."""
        if self.start > other.end + _SPLIT_PAUSE:
            return False
        pairs = [(a, b) for a in self.storages for b in other.storages if _overlap(a, b)]
        if any(_streams(a) & _streams(b) for a, b in pairs):
            return False  # two runs on one clock, as a simulator gives
        return not (pairs and self._is_complete() and other._is_complete())  # two robots at once

    def _is_complete(self) -> bool:
        poses = [topic for topic in self.topics(POSE_TYPES + TF_TYPES) if not is_static(topic)]
        return bool(poses and self.topics(READING_TYPES))


def is_static(topic: Topic) -> bool:
    return topic.name.endswith("tf_static")


def _overlap(a: Storage, b: Storage) -> bool:
    """By more than the parts of a split recording do."""
    shorter = min(a.end - a.start, b.end - b.start)
    return min(a.end, b.end) - max(a.start, b.start) > min(_SPLIT_PAUSE, shorter // 2 + 1)


def _streams(storage: Storage) -> set[str]:
    """The names of its topics, without those that any recorder takes along."""
    names = {topic.name for topic in +storage.counts}
    return {name for name in names if not _INCIDENTAL.search(name)}


@contextmanager
def open_recordings(
    paths: Iterable[str | os.PathLike[str]], tally: Tally
) -> Iterator[list[Recording]]:
    """The recordings that the bags make, in order of their starts."""
    if find_spec("rosbags") is None:
        raise MappingError("Reading bags needs the rosbags package: pip install rosbags")
    with ExitStack() as stack:
        opened: set[Path] = set()
        parts = []
        for path in [Path(path).expanduser() for path in paths]:
            parts += _open_bag(path, opened, tally, stack)
        recordings: list[Recording] = []
        for part in sorted(parts, key=lambda part: part.start):
            if recordings and part.belongs_with(last := recordings[-1]):
                name = last.name.removesuffix(" and others") + " and others"
                recordings[-1] = Recording(name, last.storages + part.storages)
            else:
                recordings.append(part)
        if not recordings:
            raise MappingError(
                "The bag holds no readable messages. Check how it was recorded or copied."
            )
        yield recordings


def _open_bag(path: Path, opened: set[Path], tally: Tally, stack: ExitStack) -> list[Recording]:
    storages = {}
    for file in bag_files(path, tally):
        if file.resolve() in opened:
            tally.warn(f"{file} is given twice, and is read once.")
            continue
        opened.add(file.resolve())
        storage = open_storage(file, tally, stack)
        if storage and storage.counts.total():
            storages[file] = storage
        else:
            tally.warn(f"{file} holds no readable messages.")
    if storages and (path / "metadata.yaml").is_file():
        return [Recording(str(path), list(storages.values()))]
    return [Recording(str(file), [storage]) for file, storage in storages.items()]
