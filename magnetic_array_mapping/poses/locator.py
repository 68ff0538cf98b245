"""Finds the array's pose at given stamps, from tf or from a pose topic."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..common.tally import Tally
from ..settings import Settings
from .batch import SECOND, Poses, Status, exchange_axes, rotate_covariances
from .jumps import CONTEXT, LEAST_SIZE, Jump, find_jumps
from .mount import mount_of, unused_mount
from .moving_link import CLOCK_ADVICE, MovingLink, moving_links
from .sample import PoseSample
from .track import Track, is_valid_pose
from .transforms import TransformSource, lineage
from .up_axis import TO_Z_UP

DEFAULT_BODY = "base_link"  # REP 105


@dataclass(frozen=True)
class Located:
    poses: Poses
    lever_arms: Floats | None


def uses_pose_topic(settings: Settings) -> bool:
    return settings.pose.source == "topic" or (
        not settings.pose.source and bool(settings.pose.topic)
    )


def in_odometry_frame(settings: Settings) -> Settings:
    """For reading poses. In map_frame they would pass through the transform that is sought."""
    usual = None if uses_pose_topic(settings) else "odom"
    return replace(settings, map_frame=settings.tf.odom_frame or usual)


class Locator:
    """The tracked body's pose in the map, followed by the array's mount on that body."""

    def __init__(self, settings: Settings, tally: Tally, transforms: TransformSource) -> None:
        self._settings = settings
        self._tally = tally
        self._transforms = transforms
        self._uses_topic = uses_pose_topic(settings)
        self._topic = settings.pose.topic or "the pose topic (set pose.topic)"
        # The pose topic, or with tf the covariance topic.
        self._track = Track(settings.pose.max_gap)
        self._first: PoseSample | None = None
        self._up = (0.0, 0.0, 0.0, *TO_Z_UP[settings.pose.up_axis])

    @property
    def map_frame(self) -> str:
        from_topic = self._first.frame if self._first and self._uses_topic else ""
        return (self._settings.map_frame or from_topic or "map").lstrip("/")

    def add(self, sample: PoseSample, receipt: int, is_pose: bool) -> None:
        """A message of the pose topic, or of the covariance topic."""
        if is_pose != self._uses_topic or (not is_pose and sample.covariance is None):
            return
        sample = sample.scaled(self._settings.pose.metres_per_unit)
        if is_pose and not is_valid_pose(sample.pose):
            self._tally.drop("poses", "invalid")
            return
        if self._first is None:
            self._first = sample
            self._track = Track(self._settings.pose.max_gap, sample.covariance is not None)
        first = self._first
        if (sample.frame, sample.child_frame, sample.covariance is None) != (
            first.frame,
            first.child_frame,
            first.covariance is None,
        ):
            self._tally.drop("poses", "other_frame")
            self._tally.warn(
                f"Poses of '{sample.child_frame}' in '{sample.frame}' are ignored: their topic "
                f"began with '{first.child_frame}' in '{first.frame}'.",
                "other pose frame",
            )
            return
        self._track.add(
            sample.stamp or receipt, receipt, (*sample.pose, *(sample.covariance or ()))
        )

    def clear(self) -> None:
        self._track.clear()
        self._transforms.clear()

    def stamps_at(self, array_frame: str, receipts: Ints) -> Ints:
        """Receipt times on the poses' clock."""
        if self._uses_topic:
            return self._track.stamps_at(receipts)
        return self._transforms.stamps_at(self._body(array_frame), receipts)

    def missing_mount(self, array_frame: str) -> str | None:
        """The transform from the body to the array, in words, if it is needed and absent."""
        body = self._body(array_frame)
        if self._settings.array.position or self._is_mounted(body, array_frame):
            return None
        return f"the transform from {body} to {array_frame}" if body and array_frame else None

    def unused_mount(self, array_frame: str) -> str | None:
        if self._settings.array.position or (self._uses_topic and not self._first):
            return None
        return unused_mount(self._transforms, self._body(array_frame), array_frame)

    def locate(self, array_frame: str, stamps: Ints) -> Located:
        body_frame = self._body(array_frame)
        if self._uses_topic:
            reported = body = self._track.at(stamps)
            covariances = reported.covariances
        else:
            body = self._transforms.lookup(self.map_frame, body_frame, stamps)
            covariances = None
            if self._first or self._settings.pose.covariance_topic:
                covariances = self._track.held_covariances(stamps)
        if self._first and self._first.frame not in ("", self.map_frame):
            axes = self._transforms.lookup(self.map_frame, self._first.frame, stamps)
            if self._uses_topic:
                body = axes @ body
            if covariances is not None:
                covariances = rotate_covariances(covariances, axes.quaternions)
        if self._settings.pose.up_axis != "z":
            up = Poses.repeated(self._up, len(stamps))
            body = up @ body
            if covariances is not None:
                covariances = exchange_axes(covariances, up)
        mount = self._mount(body_frame, array_frame, stamps)
        if mount is None:
            return Located(replace(body, covariances=covariances), None)
        array = body @ mount
        return Located(replace(array, covariances=covariances), array.positions - body.positions)

    def jumps(self, array_frame: str, first: int, last: int) -> list[Jump]:
        """Those of the body's pose from stamp `first` to `last`, in order."""
        links, found = self._links(array_frame), []
        for level, link in reversed(list(enumerate(links))):
            stamps, samples = link.track.around(first, last, CONTEXT)
            if (samples == samples[:1]).all():
                continue
            body = None
            if any(lower.track.extent() > LEAST_SIZE for lower in links[:level]):
                below = self._transforms.lookup(link.child, links[0].parent, stamps)
                body = (below @ links[0].track.at(stamps)).positions
            for jump in find_jumps(stamps, samples, link.name, body):
                parent = self._transforms.lookup(self.map_frame, link.parent, np.array([jump.stop]))
                found.append(jump.seen_from(Poses.repeated(self._up, 1) @ parent))
        return sorted(found, key=lambda jump: jump.stop)

    def describe_wait(self, array_frame: str, stamp: int, receipt: int | None = None) -> str | None:
        """What is missing for the pose of a frame with this stamp and receipt time."""
        if self._uses_topic and not self._track:
            return f"poses on {self._topic}"
        source = self._body(array_frame)
        if self._uses_topic and self._first:
            source = self._first.frame or self.map_frame
        if self._transforms.latest(self.map_frame, source) is None:
            root = lineage(self._transforms, source)[-1]
            if self._uses_topic:
                hint = f"the poses are in {source}; publish it, or leave map_frame unset"
            elif root == source:
                hint = f"tf has no parent of {source}; check array.frame and pose.body_frame"
            else:
                hint = f"tf leads from {source} up to {root}; map_frame may be set to that"
            return f"the transform from {self.map_frame} to {source} ({hint})"
        status = self.locate(array_frame, np.array([stamp], np.int64)).poses.status[0]
        if status == Status.FOUND:
            return None
        if status == Status.PENDING:
            receipt = stamp if receipt is None else receipt
            waits = [link.describe_wait(stamp, receipt) for link in self._links(array_frame)]
            if any(waits):
                return ", and ".join(filter(None, waits))
        poses = f"poses on {self._topic}" if self._uses_topic else f"tf poses of {source}"
        if status == Status.GAP:
            return f"{poses} at most pose.max_gap = {self._settings.pose.max_gap:g} s apart"
        side = "later" if status == Status.TOO_OLD else "earlier"
        return (
            f"{poses} at the readings' stamp, {stamp / SECOND:.3f} s (all are {side}; "
            f"{CLOCK_ADVICE})"
        )

    def _links(self, array_frame: str) -> list[MovingLink]:
        """From the body up to the map."""
        if not self._uses_topic:
            return moving_links(self._transforms, self.map_frame, self._body(array_frame))
        frame = (self._first.frame if self._first else "") or self.map_frame
        topic = MovingLink(frame, "", self._track, self._topic)
        return [topic, *moving_links(self._transforms, self.map_frame, frame)]

    def _body(self, array_frame: str) -> str:
        """The frame whose pose errors the covariance describes."""
        if self._settings.pose.body_frame:
            return self._settings.pose.body_frame.lstrip("/")
        if self._uses_topic:
            return self._first.child_frame if self._first else ""
        frame = array_frame or DEFAULT_BODY
        if self._first and self._first.child_frame in lineage(self._transforms, frame):
            return self._first.child_frame
        return lineage(self._transforms, frame, static_only=True)[-1]

    def _is_mounted(self, body: str, array_frame: str) -> bool:
        return bool(body and array_frame and self._transforms.latest(body, array_frame))

    def latest_mount(self, array_frame: str) -> Poses:
        """The array's newest pose in the tracked body's frame, as one row."""
        return self._mount(self._body(array_frame), array_frame, None) or Poses.identity(1)

    def _mount(self, body: str, array_frame: str, stamps: Ints | None) -> Poses | None:
        if not array_frame and not self._uses_topic and not self._settings.pose.body_frame:
            array_frame = DEFAULT_BODY
        mount = None
        if body != array_frame and self._is_mounted(body, array_frame):
            if stamps is None:
                mount = self._transforms.latest(body, array_frame)
            else:
                mount = self._transforms.lookup(body, array_frame, stamps)
        return mount_of(self._settings, mount, 1 if stamps is None else len(stamps))
