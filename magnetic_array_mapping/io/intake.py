"""The one path from messages to posed frames, live and from bags."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..arrays import Bools, Ints
from ..errors import MappingError
from ..settings import Settings
from ..survey.array_layout import ArrayLayout, SensorDescription, find_layout
from ..survey.frames import Frames
from ..survey.locator import Located, Locator
from ..survey.poses import SECOND, Poses, Status
from ..survey.tally import Tally
from ..survey.track import SAME_CLOCK
from ..survey.transforms import TransformSource
from .messages import COVARIANCE_TYPES, POSE_TYPES, READING_TYPES, decode_pose, stamp_of
from .reading_forms import RawFrame, ReadingForm, form_for

__all__ = ["COVARIANCE_TYPES", "POSE_TYPES", "READING_TYPES", "Intake"]


class Intake:
    """Frames wait here, in a bounded queue, until their pose has arrived.

    Bad messages are counted and warned of, never raised. Use it from one thread at a time.
    Receipt times and `now` are seconds on any one clock.

    A `recorded` input is in no hurry: each frame waits pose.max_wait for poses that come out of
    order, and after that for as long as the queue has room.
    """

    def __init__(
        self,
        settings: Settings,
        tally: Tally,
        transforms: TransformSource,
        need_poses: bool = True,
        recorded: bool = False,
    ) -> None:
        self._settings = settings
        self._tally = tally
        self._transforms = transforms
        self._need_poses = need_poses
        self._recorded = recorded
        self._locator = Locator(settings, tally, transforms)
        self._max_wait = round(settings.pose.max_wait * SECOND)
        self._queue: list[RawFrame] = []
        self._ready: list[Frames] = []
        self._form: ReadingForm | None = None
        self._type_name = ""
        self._layout: tuple[SensorDescription, ArrayLayout] | None = None
        self._waits_for_static = True
        self._starts_recording = True
        self._last_stamps = (0, 0, 0)
        self._left_queue = 0
        self._fault: str | None = None
        self._unposed: tuple[str, int] | None = None

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def frames_received(self) -> int:
        return self._left_queue + len(self._queue)

    def add_reading(self, topic: str, type_name: str, message: Any, receipt_time: float) -> None:
        """With input.topics, `topic` is the name as that setting gives it."""
        try:
            if self._form is None or type_name != self._type_name:
                self._choose_form(type_name)
            assert self._form is not None
            if (header := getattr(message, "header", None)) and (stamp := stamp_of(header)):
                self._watch_for_jump(stamp)
            self._form.add(topic, message, round(receipt_time * SECOND))
        except MappingError as error:
            self._fault = f"usable messages on {topic}. {str(error).rstrip('.')}"
            self._tally.drop("messages", "malformed")
            kind = re.sub(r"\d+", "", str(error))[:30]
            self._tally.warn(f"Messages on {topic} are dropped. {error}", kind)

    def add_pose(self, type_name: str, message: Any, receipt_time: float | None = None) -> None:
        """Without `receipt_time`, readings that have no stamp must be on the poses' clock."""
        self._add_sample(type_name, message, receipt_time, is_pose=True)

    def add_covariance(
        self, type_name: str, message: Any, receipt_time: float | None = None
    ) -> None:
        self._add_sample(type_name, message, receipt_time, is_pose=False)

    def pop(self, now: float | None) -> list[Frames]:
        """The frames whose pose has arrived, in order of their stamps. None ends all waiting."""
        self._advance(None if now is None else round(now * SECOND))
        ready, self._ready = self._ready, []
        return ready

    def waiting_for(self) -> str | None:
        """What keeps frames from coming out, to follow the words "waiting for"; else None."""
        if self._fault:
            return self._fault
        if not self.frames_received:
            inputs = self._settings.input
            return f"readings on {', '.join(inputs.topics or [inputs.topic or 'mag_array'])}"
        return self._locator.describe_wait(*self._unposed) if self._unposed else None

    def reset(self) -> None:
        """After a jump in time: pose what can be posed, then forget the poses and start anew."""
        self._advance(None, is_end=False)
        self._locator.clear()
        self._last_stamps = (0, 0, 0)
        self._starts_recording = True

    def _choose_form(self, type_name: str) -> None:
        form = form_for(type_name, self._settings)
        if self._form is None:
            self._form = form(self._settings, self._tally, self._queue)
            self._type_name = type_name
        elif not isinstance(self._form, form):
            raise MappingError(f"The readings began as {self._type_name}, not as {type_name}.")

    def _add_sample(
        self, type_name: str, message: Any, receipt: float | None, is_pose: bool
    ) -> None:
        sample = decode_pose(type_name, message)
        self._locator.add(
            sample, sample.stamp if receipt is None else round(receipt * SECOND), is_pose
        )

    def _watch_for_jump(self, stamp: int) -> None:
        """Two stamps in a row far behind the two before: one alone is only a bad stamp."""
        first, second, third = self._last_stamps
        self._last_stamps = (second, third, stamp)
        if max(third, stamp) < min(first, second) - self._max_wait - SECOND:
            self._tally.warn("The readings' stamps jumped back; a new recording begins there.")
            self.reset()

    def _advance(self, now: int | None, is_end: bool = True) -> None:
        if self._form is None:
            return
        self._form.close_frames(now)
        if not self._queue:
            return
        receipts = np.array([frame.receipt for frame in self._queue], np.int64)
        overdue = np.ones(len(receipts), bool) if now is None else now - receipts > self._max_wait
        crowded = np.zeros(len(receipts), bool)
        crowded[np.argsort(receipts, kind="stable")[: -self._settings.input.queue_size]] = True
        if (overdue | crowded).any() and (is_end or self._recorded):
            self._waits_for_static = False
        elif self._recorded:
            return

        layout = self._usable_layout()
        if layout is None:
            self._tally.drop("frames", "no_array_layout", int((overdue | crowded).sum()))
            self._keep(~(overdue | crowded))
            return
        stamps = self._stamps(layout.frame)
        located = Located(Poses.identity(len(stamps)), None)
        if self._need_poses:
            located = self._locator.locate(layout.frame, stamps)
        status = located.poses.status
        pending = status == Status.PENDING
        given_up = crowded if self._recorded and now is not None else overdue | crowded
        waits = pending & ~given_up
        if self._recorded:
            waits |= ~(overdue | crowded)
        order = np.argsort(stamps, kind="stable")
        keep = np.zeros(len(stamps), bool)
        keep[order] = np.logical_or.accumulate(waits[order])  # none overtakes one that waits
        keep &= ~(crowded | (pending & given_up))

        found = order[(~keep & (status == Status.FOUND))[order]]
        if len(found):
            self._ready.append(self._frames(found, stamps, located))
        self._unposed = None if len(found) else (layout.frame, int(stamps[order[len(order) // 2]]))
        self._count_drops(status, ~keep, crowded & ~overdue)
        self._keep(keep)

    def _keep(self, keep: Bools) -> None:
        self._left_queue += int((~keep).sum())
        self._queue[:] = [self._queue[index] for index in np.flatnonzero(keep).tolist()]

    def _stamps(self, array_frame: str) -> Ints:
        stamps = np.array([frame.stamp for frame in self._queue], np.int64)
        unstamped = ~np.array([frame.is_stamped for frame in self._queue])
        offset = round(self._settings.input.time_offset * SECOND)
        # An offset that large is the user's own bridge between the two clocks.
        if unstamped.any() and self._need_poses and abs(offset) < SAME_CLOCK:
            stamps[unstamped] = self._locator.stamps_at(array_frame, stamps[unstamped])
        return stamps + max(min(offset, 2**62), -(2**62))

    def _current_layout(self) -> ArrayLayout:
        assert self._form is not None
        sensors = self._form.describe()
        if self._layout:
            known, layout = self._layout
            if (
                known.frames == sensors.frames
                and known.offsets is sensors.offsets
                and not layout.unplaced
            ):
                return layout
        self._layout = sensors, find_layout(sensors, self._settings.array, self._transforms)
        return self._layout[1]

    def _usable_layout(self) -> ArrayLayout | None:
        """None while static transforms may still come, or if no sensor has a place."""
        try:
            layout = self._current_layout()
        except MappingError as error:
            self._fault = f"a matching array. {str(error).rstrip('.')}"
            self._tally.warn(str(error))
            return None
        if not self._need_poses:
            return layout
        unplaced = ", ".join(layout.unplaced[:3]) + (", ..." if len(layout.unplaced) > 3 else "")
        if np.isnan(layout.offsets).any(axis=1).all():
            static = f", or publish static transforms to {unplaced}" if unplaced else ""
            self._fault = (
                f"the places of the {len(layout.offsets)} sensors (set array.offsets{static})"
            )
            return None
        mount = self._locator.missing_mount(layout.frame)
        if self._waits_for_static and (mount or unplaced):
            self._fault = mount or f"static transforms to {unplaced}"
            return None
        if mount:
            self._tally.warn(
                f"tf lacks {mount}, so the array is taken to sit at the body's origin. Publish "
                "that transform, or set array.position."
            )
        if unplaced and np.isnan(layout.offsets).any():
            self._tally.warn(
                f"tf has no place for {unplaced}: their readings are dropped.", "unplaced"
            )
        self._fault = None
        return layout

    def _frames(self, rows: Ints, stamps: Ints, located: Located) -> Frames:
        assert self._form is not None
        factor = self._settings.input.microtesla_per_unit("T")
        with np.errstate(over="ignore", invalid="ignore"):
            readings = self._form.vectors([self._queue[row] for row in rows.tolist()]) * factor
        layout = self._current_layout()
        if self._need_poses:
            readings[:, np.isnan(layout.offsets).any(axis=1)] = np.nan
        poses = located.poses
        starts, self._starts_recording = self._starts_recording, False
        return Frames(
            positions=poses.positions[rows],
            quaternions=poses.quaternions[rows],
            readings=readings,
            offsets=np.nan_to_num(layout.offsets),
            mountings=layout.mountings,
            times=stamps[rows] // SECOND + stamps[rows] % SECOND / SECOND,
            covariances=None if poses.covariances is None else poses.covariances[rows],
            lever_arms=None if located.lever_arms is None else located.lever_arms[rows],
            frame_id=self._locator.map_frame,
            microtesla_per_unit=factor,
            starts_recording=starts,
        )

    def _count_drops(self, status: Ints, leaving: Bools, crowded: Bools) -> None:
        pending, in_gap = leaving & (status == Status.PENDING), leaving & (status == Status.GAP)
        too_old = leaving & (status == Status.TOO_OLD)
        self._tally.drop("frames", "queue_full", int((pending & crowded).sum()))
        self._tally.drop("frames", "no_pose", int((pending & ~crowded).sum()))
        self._tally.drop("frames", "before_first_pose", int(too_old.sum()))
        self._tally.drop("frames", "tracking_gap", int(in_gap.sum()))
        if in_gap.any():
            self._tally.warn(
                f"Frames between poses more than {self._settings.pose.max_gap:g} s apart are "
                "dropped. If the pose source is only slow, raise pose.max_gap."
            )
