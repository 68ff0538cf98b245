"""Gives the queued frames their poses and their array's layout, and lets them go as Frames."""

from __future__ import annotations

from dataclasses import dataclass, replace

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
from .reading_forms import ReadingForm

_MOUNT_FRAMES = 5000  # by then /tf_static has come, at any rate of frames


@dataclass
class Refusals:
    """Of messages or frames, for a cause that poses would not mend."""

    in_a_row: int = 0
    lack: str | None = None
    """To follow the words "waiting for"."""


class Posing:
    def __init__(
        self,
        settings: Settings,
        tally: Tally,
        transforms: TransformSource,
        need_poses: bool,
        recorded: bool,
    ) -> None:
        self.locator = Locator(settings, tally, transforms)
        self.queue = WaitQueue(settings, tally, recorded)
        self.refusals = Refusals()
        self._settings = settings
        self._tally = tally
        self._need_poses = need_poses
        self._recorded = recorded
        self._layouts = LayoutFinder(settings.array, transforms, tally)
        self._splitter = JumpSplitter(tally)
        self._starts_recording = True
        self._unposed: tuple[str, int, int] | None = None
        self._has_checked_mount = False
        self._array_frame: str | None = None

    @property
    def frames_received(self) -> int:
        return self.queue.departed + len(self.queue.frames)

    def awaited_poses(self) -> str | None:
        return self.locator.describe_wait(*self._unposed) if self._unposed else None

    def mount(self) -> Poses:
        frame = self._array_frame
        return Poses.identity(1) if frame is None else self.locator.latest_mount(frame)

    def restart(self) -> None:
        self.locator.clear()
        self._splitter.restart()
        self._starts_recording = True

    def release(
        self, form: ReadingForm, now: int | None, suspect: int | None, is_reset: bool
    ) -> list[Frames]:
        """The frames that have their pose. One with the `suspect` stamp waits on."""
        if not self.queue.frames:
            return []
        deadlines = self.queue.deadlines(now)
        if deadlines.passed.any() and (self._recorded or not is_reset):
            self._layouts.stop_waiting()
        elif self._recorded:
            self.refusals.in_a_row = 0
            return []
        layout = self._usable_layout(form)
        if layout is None:
            self._tally.drop("frames", "no_array_layout", int(deadlines.passed.sum()))
            self.refusals.in_a_row += int(deadlines.passed.sum())
            self.queue.remove(deadlines.passed)
            return []
        self.refusals.in_a_row = 0
        stamps = self._stamps(layout.frame)
        located, jumps = self._locate(layout.frame, stamps)
        status = located.poses.status
        mark_jumps(status, stamps, jumps)
        if suspect is not None:
            status[[frame.stamp == suspect for frame in self.queue.frames]] = Status.PENDING
        middle = len(stamps) // 2
        self._unposed = (layout.frame, int(stamps[middle]), self.queue.frames[middle].receipt)
        rows, posed = self.queue.release(stamps, status, deadlines)
        if not posed:
            return []
        self._unposed, self._array_frame = None, layout.frame
        ready = [
            replace(self._frames(form, posed[run], rows[run], stamps, located), jumps=passed)
            for run, passed in self._splitter.runs(stamps[rows], jumps)
        ]
        self._check_mount(layout.frame, is_last=self.frames_received > _MOUNT_FRAMES)
        return ready

    def _locate(self, array_frame: str, stamps: Ints) -> tuple[Located, list[Jump]]:
        if not self._need_poses:
            return Located(Poses.identity(len(stamps)), None), []
        located = self.locator.locate(array_frame, stamps)
        first = min(int(stamps.min()), self._splitter.latest or int(stamps.min()))
        return located, self.locator.jumps(array_frame, first, int(stamps.max()))

    def _check_mount(self, array_frame: str, is_last: bool) -> None:
        """Live, static transforms may come after the first frames."""
        if self._need_poses and not self._has_checked_mount:
            if warning := self.locator.unused_mount(array_frame):
                self._tally.warn(warning)
            self._has_checked_mount = is_last or warning is not None

    def _stamps(self, array_frame: str) -> Ints:
        stamps = np.array([frame.stamp for frame in self.queue.frames], np.int64)
        unstamped = ~np.array([frame.is_stamped for frame in self.queue.frames])
        offset = round(self._settings.input.time_offset * SECOND)
        # An offset that large is the user's own bridge between the two clocks.
        if unstamped.any() and self._need_poses and abs(offset) < SAME_CLOCK:
            stamps[unstamped] = self.locator.stamps_at(array_frame, stamps[unstamped])
        return stamps + max(min(offset, 2**62), -(2**62))

    def _usable_layout(self, form: ReadingForm) -> ArrayLayout | None:
        """None while static transforms may still come, or if no sensor has a place."""
        try:
            layout = self._layouts.find(form.describe())
        except MappingError as error:
            self.refusals.lack = f"settings that match the array. {str(error).rstrip('.')}"
            self._tally.warn(str(error))
            return None
        self.refusals.lack = None
        if self._need_poses:
            self.refusals.lack = self._layouts.lack(
                layout, self.locator.missing_mount(layout.frame)
            )
        return None if self.refusals.lack else layout

    def _frames(
        self, form: ReadingForm, posed: list[RawFrame], rows: Ints, stamps: Ints, located: Located
    ) -> Frames:
        factor = self._settings.input.microtesla_per_unit("T")
        with np.errstate(over="ignore", invalid="ignore"):
            readings = form.vectors(posed) * factor
        layout = self._layouts.find(form.describe())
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
            frame_id=z_up_name(self.locator.map_frame, self._settings.pose.up_axis),
            microtesla_per_unit=factor,
            starts_recording=starts,
        )
