"""Finds the array's pose at given stamps, from tf or from a pose topic."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..common.tally import Tally
from ..settings import Settings
from .batch import SECOND, Poses, Status, rotate_covariances
from .track import Track, is_valid_pose
from .transforms import TransformSource, lineage

DEFAULT_BODY = "base_link"  # REP 105


@dataclass(frozen=True)
class PoseSample:
    """One message of a pose topic."""

    stamp: int
    frame: str
    child_frame: str
    pose: tuple[float, ...]
    covariance: list[float] | None


@dataclass(frozen=True)
class Located:
    poses: Poses
    lever_arms: Floats | None


def uses_pose_topic(settings: Settings) -> bool:
    return settings.pose.source == "topic" or (
        not settings.pose.source and bool(settings.pose.topic)
    )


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

    @property
    def map_frame(self) -> str:
        from_topic = self._first.frame if self._first and self._uses_topic else ""
        return (self._settings.map_frame or from_topic or "map").lstrip("/")

    def add(self, sample: PoseSample, receipt: int, is_pose: bool) -> None:
        """A message of the pose topic, or of the covariance topic."""
        if is_pose != self._uses_topic or (not is_pose and sample.covariance is None):
            return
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
        mount = self._mount(body_frame, array_frame, stamps)
        if mount is None:
            return Located(replace(body, covariances=covariances), None)
        array = body @ mount
        return Located(replace(array, covariances=covariances), array.positions - body.positions)

    def describe_wait(self, array_frame: str, stamp: int) -> str | None:
        """What is missing for a pose at `stamp`."""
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
        poses = f"poses on {self._topic}" if self._uses_topic else f"tf poses of {source}"
        if status == Status.GAP:
            return f"{poses} at most pose.max_gap = {self._settings.pose.max_gap:g} s apart"
        side = "later" if status == Status.TOO_OLD else "earlier"
        return (
            f"{poses} at the readings' stamp, {stamp / SECOND:.3f} s (all are {side}; check the "
            "clocks, use_sim_time and input.time_offset)"
        )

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

    def _mount(self, body: str, array_frame: str, stamps: Ints) -> Poses | None:
        position, orientation = self._settings.array.position, self._settings.array.orientation
        if not array_frame and not self._uses_topic and not self._settings.pose.body_frame:
            array_frame = DEFAULT_BODY
        mount = None
        if body != array_frame and self._is_mounted(body, array_frame):
            mount = self._transforms.lookup(body, array_frame, stamps)
        if not position and not orientation:
            return mount
        given = Poses.repeated(
            (*(position or (0, 0, 0)), *(orientation or (0, 0, 0, 1))), len(stamps)
        )
        if mount is None or (position and orientation):
            return given
        if position:
            return replace(mount, positions=given.positions)
        return replace(mount, quaternions=given.quaternions)
