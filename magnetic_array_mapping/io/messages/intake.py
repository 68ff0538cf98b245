"""The one path from messages to posed frames, live and from bags."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Ints
from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND, Poses, Status
from ...poses.frames import Frames
from ...poses.jumps import Jump, JumpSplitter, mark_jumps
from ...poses.locator import Located, Locator
from ...poses.track import SAME_CLOCK
from ...poses.transforms import TransformSource
from ...poses.up_axis import z_up_name
from ...poses.wait_queue import RawFrame, WaitQueue
from ...settings import Settings
from ...survey.array_layout import ArrayLayout, LayoutFinder
from .cloud_form import CloudForm
from .field_form import FieldForm
from .reading_forms import MultiArrayForm, ReadingForm
from .stamp_watch import StampWatch
from .standard import (
    CLOUD_TYPE,
    COVARIANCE_TYPES,
    MULTI_ARRAY_TYPES,
    POSE_TYPES,
    READING_TYPES,
    SENSOR_TYPES,
    FieldBatch,
    decode_pose,
)

__all__ = ["COVARIANCE_TYPES", "POSE_TYPES", "READING_TYPES", "Intake"]

_HOPELESS = 10_000
_MOUNT_FRAMES = 5000  # by then /tf_static has come, at any rate of frames


class Intake:
    """Frames wait here, in a bounded queue, until their pose has arrived.

    Bad messages are counted and warned of, never raised. Use it from one thread at a time.
    Receipt times and `now` are seconds on any one clock. For `recorded`, see WaitQueue.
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
        self._need_poses = need_poses
        self._recorded = recorded
        self._locator = Locator(settings, tally, transforms)
        self._watch = StampWatch(round((settings.pose.max_wait + 1) * SECOND))
        self._queue = WaitQueue(settings, tally, recorded)
        self._ready: list[Frames] = []
        self._form: ReadingForm | None = None
        self._type_name = ""
        self._layouts = LayoutFinder(settings.array, transforms, tally)
        self._starts_recording = True
        self._refused = 0
        self._fault: str | None = None
        self._unposed: tuple[str, int, int] | None = None
        self._splitter = JumpSplitter(tally)
        self._has_checked_mount = False
        self._array_frame: str | None = None

    @property
    def queued(self) -> int:
        return len(self._queue.frames)

    @property
    def frames_received(self) -> int:
        return self._queue.departed + self.queued

    @property
    def is_hopeless(self) -> bool:
        """Many messages or frames in a row were refused for a cause that poses would not mend."""
        return self._refused >= _HOPELESS

    def add_reading(self, topic: str, type_name: str, message: Any, receipt_time: float) -> None:
        """With input.topics, `topic` is the name as that setting gives it."""
        try:
            if self._form is None or type_name != self._type_name:
                self._choose_form(type_name)
            assert self._form is not None
            stamp = self._form.add(topic, message, round(receipt_time * SECOND))
            if stamp and (restart := self._watch.add(stamp)) is not None:
                self._restart_at(restart)
        except MappingError as error:
            self._fault = f"usable messages on {topic}. {str(error).rstrip('.')}"
            self._tally.drop("messages", "malformed")
            self._refused += 1
            kind = re.sub(r"\d+", "", str(error))[:30]
            self._tally.warn(f"Messages on {topic} are dropped. {error}", kind)

    def add_readings(self, topics: Sequence[str], type_name: str, batch: FieldBatch) -> bool:
        """False if the stamps jump back, or the type is new: they must then come one by one."""
        if self._form is None:
            self._choose_form(type_name)
        stamps = batch.stamps[batch.stamps != 0]
        if not (isinstance(self._form, FieldForm) and self._watch.add_if_steady(stamps)):
            return False
        self._form.add_batch(topics, batch)
        return True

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

    def mount(self) -> Poses:
        """The array's newest pose on the tracked body; the identity until a frame has its pose."""
        frame = self._array_frame
        return Poses.identity(1) if frame is None else self._locator.latest_mount(frame)

    def reset(self) -> None:
        """After a jump in time: pose what can be posed, then forget the poses and start anew."""
        self._advance(None, is_reset=True)
        self._locator.clear()
        self._splitter.restart()
        self._watch.forget()
        self._starts_recording = True

    def _choose_form(self, type_name: str) -> None:
        form = _form_for(type_name, self._settings)
        if self._form is None:
            self._form = form(self._settings, self._tally, self._queue.frames)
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

    def _restart_at(self, stamp: int) -> None:
        assert self._form is not None
        self._tally.warn("The readings' stamps jumped back; a new recording begins there.")
        self._form.close_frames(None)
        frames = self._queue.frames
        later = [frame for frame in frames if frame.is_stamped and frame.stamp <= stamp][-2:]
        frames[:] = [frame for frame in frames if not any(frame is each for each in later)]
        self.reset()
        frames += later  # they must not be posed from the history before the jump

    def _advance(self, now: int | None, is_reset: bool = False) -> None:
        if self._form is None:
            return
        self._form.close_frames(now)
        if not self._queue.frames:
            return
        deadlines = self._queue.deadlines(now)
        if deadlines.passed.any() and (self._recorded or not is_reset):
            self._layouts.stop_waiting()
        elif self._recorded:
            self._refused = 0
            return
        layout = self._usable_layout()
        if layout is None:
            self._tally.drop("frames", "no_array_layout", int(deadlines.passed.sum()))
            self._refused += int(deadlines.passed.sum())
            self._queue.remove(deadlines.passed)
            return
        self._refused = 0
        stamps = self._stamps(layout.frame)
        located = Located(Poses.identity(len(stamps)), None)
        jumps: list[Jump] = []
        if self._need_poses:
            located = self._locator.locate(layout.frame, stamps)
            first = min(int(stamps.min()), self._splitter.latest or int(stamps.min()))
            jumps = self._locator.jumps(layout.frame, first, int(stamps.max()))
        status = located.poses.status
        mark_jumps(status, stamps, jumps)
        if (suspect := self._watch.suspect) is not None:
            status[[frame.stamp == suspect for frame in self._queue.frames]] = Status.PENDING
        middle = len(stamps) // 2
        self._unposed = (layout.frame, int(stamps[middle]), self._queue.frames[middle].receipt)
        rows, posed = self._queue.release(stamps, status, deadlines)
        if not posed:
            return
        self._unposed, self._array_frame = None, layout.frame
        for run, passed in self._splitter.runs(stamps[rows], jumps):
            frames = self._frames(posed[run], rows[run], stamps, located)
            self._ready.append(replace(frames, jumps=passed))
        self._check_mount(layout.frame, is_last=self.frames_received > _MOUNT_FRAMES)

    def _check_mount(self, array_frame: str, is_last: bool) -> None:
        """Live, static transforms may come after the first frames."""
        if self._need_poses and not self._has_checked_mount:
            if warning := self._locator.unused_mount(array_frame):
                self._tally.warn(warning)
            self._has_checked_mount = is_last or warning is not None

    def _stamps(self, array_frame: str) -> Ints:
        stamps = np.array([frame.stamp for frame in self._queue.frames], np.int64)
        unstamped = ~np.array([frame.is_stamped for frame in self._queue.frames])
        offset = round(self._settings.input.time_offset * SECOND)
        # An offset that large is the user's own bridge between the two clocks.
        if unstamped.any() and self._need_poses and abs(offset) < SAME_CLOCK:
            stamps[unstamped] = self._locator.stamps_at(array_frame, stamps[unstamped])
        return stamps + max(min(offset, 2**62), -(2**62))

    def _usable_layout(self) -> ArrayLayout | None:
        """None while static transforms may still come, or if no sensor has a place."""
        assert self._form is not None
        try:
            layout = self._layouts.find(self._form.describe())
        except MappingError as error:
            self._fault = f"settings that match the array. {str(error).rstrip('.')}"
            self._tally.warn(str(error))
            return None
        self._fault = None
        if self._need_poses:
            self._fault = self._layouts.lack(layout, self._locator.missing_mount(layout.frame))
        return None if self._fault else layout

    def _frames(self, posed: list[RawFrame], rows: Ints, stamps: Ints, located: Located) -> Frames:
        assert self._form is not None
        factor = self._settings.input.microtesla_per_unit("T")
        with np.errstate(over="ignore", invalid="ignore"):
            readings = self._form.vectors(posed) * factor
        layout = self._layouts.find(self._form.describe())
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
            frame_id=z_up_name(self._locator.map_frame, self._settings.pose.up_axis),
            microtesla_per_unit=factor,
            starts_recording=starts,
        )


def _form_for(type_name: str, settings: Settings) -> type[ReadingForm]:
    if settings.input.field or type_name in SENSOR_TYPES:
        return FieldForm
    if settings.input.topics:
        raise MappingError(f"input.topics takes MagneticField topics, not {type_name}.")
    if type_name == CLOUD_TYPE:
        return CloudForm
    if type_name in MULTI_ARRAY_TYPES:
        return MultiArrayForm
    raise MappingError(
        f"{type_name} is not a type of readings. Set input.field to the MagneticField inside it."
    )
