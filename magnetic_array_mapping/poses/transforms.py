"""Transforms between named frames: what the intake asks of tf, and a tree that answers it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..arrays import Ints
from ..common.tally import Tally
from .batch import SECOND, Poses, Status
from .track import Track, in_metres, is_valid_pose

MAX_FRAMES = 10_000


class Link(NamedTuple):
    parent: str
    is_static: bool


class TransformSource(Protocol):
    """Frame names have no leading slash, and stamps are integer nanoseconds."""

    def link(self, frame: str) -> Link | None:
        """How `frame` hangs in the tree; None for a root or an unknown frame."""

    def frames(self) -> list[str]:
        """Every frame that has a parent."""

    def track(self, frame: str) -> Track | None:
        """The history of the link above `frame`, if that link moves."""

    def lookup(self, target: str, source: str, stamps: Ints) -> Poses:
        """The poses of `source` in `target`, each with its status. Never blocks or raises."""

    def latest(self, target: str, source: str) -> Poses | None:
        """One pose from the newest value of each link; None if the frames are not connected."""

    def stamps_at(self, frame: str, receipts: Ints) -> Ints:
        """Receipt times on the clock of the nearest moving link above `frame`."""

    def clear(self) -> None:
        """Forget the moving links' history, after a jump in time. Static links stay."""


def lineage(transforms: TransformSource, frame: str, static_only: bool = False) -> list[str]:
    """`frame`, its parent, and so on up to the root, or up to the first link that moves."""
    frames = [frame]
    while (link := transforms.link(frames[-1])) and link.parent not in frames:
        if static_only and not link.is_static:
            break
        frames.append(link.parent)
    return frames


class TransformTree:
    """A TransformSource that interpolates as tf2 does, in batches, and knows tracking gaps."""

    def __init__(self, max_gap: float, tally: Tally, metres_per_unit: float = 1.0) -> None:
        """The unit is that of the moving links. Static links are in metres."""
        self._max_gap, self._metres_per_unit = max_gap, metres_per_unit
        self._tally = tally
        self._links: dict[str, Link] = {}
        self._static: dict[str, tuple[float, ...]] = {}
        self._tracks: dict[str, Track] = {}

    @property
    def links(self) -> dict[str, Link]:
        """Every link, by its child frame."""
        return dict(self._links)

    def add_static(self, parent: str, child: str, pose: tuple[float, ...]) -> None:
        """`pose` is x, y, z, qx, qy, qz, qw. A link that also moves stays a moving link."""
        if self._accepts(parent, child, pose) and child not in self._tracks:
            self._links[child] = Link(parent, True)
            self._static[child] = pose

    def add(
        self, parent: str, child: str, pose: tuple[float, ...], stamp: int, receipt: int
    ) -> None:
        pose = in_metres(pose, self._metres_per_unit)
        if not self._accepts(parent, child, pose):
            return
        track = self._tracks.get(child)
        if track is not None and (held := self._links[child].parent) != parent:
            self._tally.warn(
                f"tf gives frame {child} two parents, {held} and {parent}. The first is used "
                "for as long as it is published.",
                f"two parents of {child}",
            )
            if track and stamp - track.last_stamp <= self._max_gap * SECOND:
                self._tally.drop("poses", "second_parent")
                return
            track = None
        if track is None:
            track = self._tracks[child] = Track(self._max_gap)
            self._links[child] = Link(parent, False)
        track.add(stamp, receipt, pose)

    def link(self, frame: str) -> Link | None:
        return self._links.get(frame)

    def frames(self) -> list[str]:
        return list(self._links)

    def track(self, frame: str) -> Track | None:
        return self._tracks.get(frame)

    def lookup(self, target: str, source: str, stamps: Ints) -> Poses:
        poses = self._chain(target, source, len(stamps), lambda track: track.at(stamps))
        return poses or Poses.identity(len(stamps), Status.PENDING)

    def latest(self, target: str, source: str) -> Poses | None:
        def newest(track: Track) -> Poses:
            return Poses.repeated(track.latest(), 1) if track else Poses.identity(1, Status.PENDING)

        pose = self._chain(target, source, 1, newest)
        return pose if pose and pose.status[0] == Status.FOUND else None

    def stamps_at(self, frame: str, receipts: Ints) -> Ints:
        track = self._tracks.get(lineage(self, frame, static_only=True)[-1])
        return track.stamps_at(receipts) if track else receipts

    def clear(self) -> None:
        for track in self._tracks.values():
            track.clear()

    def _accepts(self, parent: str, child: str, pose: tuple[float, ...]) -> bool:
        if not (parent and child and parent != child and is_valid_pose(pose)):
            self._tally.drop("poses", "invalid")
            return False
        if len(self._links) >= MAX_FRAMES and child not in self._links:
            self._tally.drop("poses", "too_many_frames")
            self._tally.warn(f"tf has more than {MAX_FRAMES} frames; later ones are ignored.")
            return False
        return True

    def _chain(
        self, target: str, source: str, count: int, sample: Callable[[Track], Poses]
    ) -> Poses | None:
        above_source, above_target = lineage(self, source), lineage(self, target)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            return None

        def below_common(frames: list[str]) -> Poses | None:
            poses = None
            for frame in frames[: frames.index(common)]:
                track = self._tracks.get(frame)
                link = (
                    Poses.repeated(self._static[frame], count) if track is None else sample(track)
                )
                poses = link @ poses if poses else link
            return poses

        down = below_common(above_source) or Poses.identity(count)
        up = below_common(above_target)
        return up.inverse() @ down if up else down
