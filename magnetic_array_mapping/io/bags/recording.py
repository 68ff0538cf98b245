"""A recording: the files, from one bag or several, that make one stream of messages."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import metadata
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from ...common.progress import Progress
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND
from ...survey.grouping import natural_key
from ..messages.standard import POSE_TYPES, READING_TYPES, TF_TYPES
from .blocks import Block, merged
from .decoders import decoder_for
from .files import bag_files, open_storage
from .storage import INSTALL_ROSBAGS, LEAST_ROSBAGS, Record, Storage, Topic, records_of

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

    def blocks(self, topics: Sequence[Topic]) -> Iterator[Block]:
        """In order of log time, with each topic's index in `topics` as its channel."""
        storages = [each for each in self.storages if any(each.counts[t] for t in topics)]
        progress = Progress(f"Reading {self.name}")
        done, total = 0, sum(self.counts[topic] for topic in topics)
        for block in merged((storage.start, storage.blocks(topics)) for storage in storages):
            yield block
            done += len(block)
            progress.update(done, total)

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        """The same, a message at a time."""
        return records_of(self.blocks, topics)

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
    _check_rosbags()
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


def _check_rosbags() -> None:
    if find_spec("rosbags") is None:
        raise MappingError(f"Reading bags needs the rosbags package: {INSTALL_ROSBAGS}")
    try:
        version = metadata.version("rosbags")
    except metadata.PackageNotFoundError:
        return  # a copy on the path, which says nothing of its age
    if natural_key(version) < natural_key(LEAST_ROSBAGS):
        raise MappingError(
            f"Reading bags needs rosbags {LEAST_ROSBAGS} or later, and {version} is installed: "
            f"{INSTALL_ROSBAGS}"
        )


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
