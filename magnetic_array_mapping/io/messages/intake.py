"""The one path from messages to posed frames, live and from bags."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ...common.tally import Tally
from ...errors import MappingError
from ...poses.batch import SECOND, Poses
from ...poses.frames import Frames
from ...poses.transforms import TransformSource
from ...settings import Settings
from .cloud_form import CloudForm
from .field_form import FieldForm
from .posing import Posing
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
        self._posing = Posing(settings, tally, transforms, need_poses, recorded)
        self._queue, self._refusals = self._posing.queue, self._posing.refusals
        self._watch = StampWatch(round((settings.pose.max_wait + 1) * SECOND))
        self._ready: list[Frames] = []
        self._form: ReadingForm | None = None
        self._type_name = ""

    @property
    def queued(self) -> int:
        return len(self._queue.frames)

    @property
    def frames_received(self) -> int:
        return self._posing.frames_received

    @property
    def is_hopeless(self) -> bool:
        """Many messages or frames in a row were refused for a cause that poses would not mend."""
        return self._refusals.in_a_row >= _HOPELESS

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
            self._refusals.lack = f"usable messages on {topic}. {str(error).rstrip('.')}"
            self._tally.drop("messages", "malformed")
            self._refusals.in_a_row += 1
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
        if self._refusals.lack:
            return self._refusals.lack
        if not self.frames_received:
            inputs = self._settings.input
            return f"readings on {', '.join(inputs.topics or [inputs.topic or 'mag_array'])}"
        return self._posing.awaited_poses()

    def mount(self) -> Poses:
        """The array's newest pose on the tracked body; the identity until a frame has its pose."""
        return self._posing.mount()

    def reset(self) -> None:
        """After a jump in time: pose what can be posed, then forget the poses and start anew."""
        self._advance(None, is_reset=True)
        self._posing.restart()
        self._watch.forget()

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
        self._posing.locator.add(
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
        self._ready += self._posing.release(self._form, now, self._watch.suspect, is_reset)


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
