"""The localizer: frames with odometry in, poses in the map out. The node and magmap both use it."""

from __future__ import annotations

from collections import deque
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..common.tally import Tally
from ..maps.correcting import FrameCorrector
from ..maps.field_map import FieldMap
from ..poses.batch import Poses
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.validity import check_shapes
from .atlas import Atlas
from .changes import Change, ChangeLog
from .estimates import FOUND, LOST, SEARCHING, Estimates
from .finder import STRIDE, Finder
from .hint import Hint
from .hypotheses import BIAS, POSE, POSITION, YAW, Hypotheses, spreads_of
from .motion import Motion, placed
from .stepper import Stepper, Track
from .steps import Step, turned_by
from .tracker import Tracker, carried

if TYPE_CHECKING:
    from ..calibration.correction import Calibration

_VAGUE = 0.35  # metres of standard deviation, beyond which the robot may be a metre off
_ELSEWHERE = 1.0  # metres by which a new pose shows that the old one was wrong
_RECENT_STEPS = 200
# On the stated covariance. The filter takes errors as normal, and real ones have heavier tails.
_WIDENING = 1.15


class Localizer:
    """Give it frames as they come, in batches of any size. Use it from one thread at a time.

    The frames' poses are odometry, in any frame whose z points up.
    """

    def __init__(
        self,
        field_map: FieldMap | Atlas,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        tally: Tally | None = None,
    ) -> None:
        self.atlas = field_map if isinstance(field_map, Atlas) else Atlas(field_map)
        self.settings, self.tally = settings or Settings(), tally or Tally()
        self._correct = FrameCorrector(
            self.atlas.field_map,
            calibration,
            self.tally,
            self.settings,
            self.settings.self_calibration,
        )
        self._motion = Motion.of(self.settings.pose)
        self._log = ChangeLog(self.atlas.field_map.hyperparameters.length_scale)
        self._stepper: Stepper | None = None
        self._hint: Hint | None = None
        self._latest: Track | None = None
        self._rng = np.random.default_rng(0)
        self._use_chart(self.atlas.field_map.has_vectors and self.settings.model != "magnitude")

    def add(self, frames: Frames) -> Estimates:
        """An estimate for each frame that has a valid pose, from that frame and those before it."""
        check_shapes(frames)
        if not len(frames):
            return Estimates.empty()
        stepper = self._stepper_for(frames)
        track, steps = stepper.add(frames)
        self._latest = track[-1:] if len(track) else self._latest
        parts = [Estimates.empty()]
        for start, stop in pairwise(sorted({0, *steps, len(track)})):
            if self._hint is not None:
                self._take_hint(self._hint, track[start : start + 1])
            if start in steps:
                self._advance(steps[start], float(track.times[start]), stepper.length)
            parts.append(self._estimates(track[start:stop]))
        return Estimates.join(parts)

    def set_pose(
        self, position: ArrayLike, heading: float, covariance: ArrayLike | None = None
    ) -> None:
        """Say where the array is at the next frame.

        `position` is x and y, or x, y and a height near that of the floor that is meant. `heading`
        is that of the array's x axis, and `covariance` the 3 x 3 one of x, y and the heading.
        """
        self._hint = Hint.checked(position, heading, covariance)

    def search_again(self) -> None:
        """Forget the pose, and search the whole map. What is known of the bias is kept."""
        self._start_search(self.bias)
        self._hint = None

    @property
    def bias(self) -> Floats:
        """(3,) microtesla that the robot adds along the array's axes, beyond what the map knew."""
        return (self._tracker.state.means[0, BIAS] if self._is_sure else self._finder.bias).copy()  # type: ignore[union-attr]

    @property
    def changes(self) -> list[Change]:
        """The stretches so far on which the field no longer fitted the map."""
        return list(self._log.changes)

    @property
    def self_calibration(self) -> list[str]:
        """The terms of the map's self-calibration that have been applied."""
        return self._correct.applied

    @property
    def uses_vectors(self) -> bool:
        return self.chart.channels == 3

    def particles(self, count: int) -> Poses:
        """Poses of the array at the latest frame, drawn from all that are still in the running."""
        hypotheses, step, here = self._finder.hypotheses, self._finder.step, self._latest
        if self._tracker is not None and self._is_sure:
            hypotheses, step = self._tracker.state, self._tracker.step
        if here is None or step is None or not len(hypotheses):
            return Poses.identity(0)
        poses = hypotheses.drawn(count, self._rng)
        quaternions = turned_by(poses[:, YAW], np.repeat(here.quaternions, count, axis=0))
        positions = placed(poses, here.positions[0] - step.position)
        return Poses(positions, quaternions, np.zeros(count, np.int64))

    @property
    def _is_sure(self) -> bool:
        return self._tracker is not None and self._finder.is_sure

    def _use_chart(self, with_vectors: bool) -> None:
        self.chart = self.atlas.chart(with_vectors)
        self._start_search(np.zeros(3))

    def _start_search(self, bias: Floats) -> None:
        self._finder = Finder(self.chart, self._motion, self.settings.localization.patience, bias)
        self._tracker: Tracker | None = None
        self._recent: deque[Step] = deque(maxlen=_RECENT_STEPS)
        self._pending = 0  # of those, the last that the finder has not had
        self._was_found = False
        self._log.forget_open()

    def _stepper_for(self, frames: Frames) -> Stepper:
        if self.uses_vectors and not self.atlas.suits_vectors_of(frames):
            self._use_chart(with_vectors=False)
            self._stepper = None
        if self._stepper is None:
            self._stepper = Stepper(
                self.chart, self.settings, self._correct, self.tally, len(frames.offsets)
            )
        elif frames.starts_recording:
            self._stepper.restart()
            self._start_search(self.bias)
        return self._stepper

    def _take_hint(self, hint: Hint, here: Track) -> None:
        given, step = hint.placed(self.chart, here, self.bias)
        self._start_search(self.bias)
        self._tracker, self._hint = Tracker(self.chart, self._motion, given, step), None
        self._finder.follow(given, step)

    def _advance(self, step: Step, time: float, length: float) -> None:
        """The tracker takes every step. The finder takes their means, and may overrule it."""
        if self._tracker is not None:
            fit = self._tracker.add(step)
            self._log.add(time, step.travel, self._tracker.position, fit, self._is_sure)
        if self._recent and (step.follows_leap or self._recent[-1].arms.shape != step.arms.shape):
            self._pending = 0
        if step.follows_leap:
            self._recent.clear()
        self._recent.append(step)
        self._pending += 1
        covered = step.travel - self._recent[-self._pending].travel + 1.5 * length
        if covered >= STRIDE * self.chart.length_scale or self._pending == _RECENT_STEPS:
            middle, self._pending = Step.mean(list(self._recent)[-self._pending :]), 0
            self._finder.add(middle)
            if self._finder.is_sure:
                self._settle_on(self._finder.followed, middle)

    def _settle_on(self, followed: Hypotheses, middle: Step) -> None:
        old = self._tracker
        if old is None or not old.agrees_with(followed, middle):
            self._tracker = Tracker(self.chart, self._motion, followed, middle)
            self._tracker.retrace(self._recent)
            if old and np.linalg.norm(old.position - self._tracker.position) > _ELSEWHERE:
                self._log.forget_open()

    def _estimates(self, track: Track) -> Estimates:
        tracker, count = self._tracker, len(track)
        if tracker is None:
            poses, covariances = self._guess(track)
            is_found = np.zeros(count, bool)
        else:
            way = track.positions, track.travel, track.turning
            means, covariances = carried(self._motion, tracker.state, tracker.step, *way)
            poses, covariances = means[:, POSE], _WIDENING * covariances[:, POSE, POSE]
            is_found = (spreads_of(covariances) < _VAGUE) & self._is_sure
        self._was_found |= bool(is_found[0])
        return Estimates(
            times=track.times,
            positions=poses[:, POSITION],
            quaternions=turned_by(poses[:, YAW], track.quaternions),
            covariances=covariances,
            status=np.where(is_found, FOUND, LOST if self._was_found else SEARCHING),
            has_pose=np.full(count, tracker is not None),
            travel=track.travel,
            odometry=track.odometry,
        )

    def _guess(self, track: Track) -> tuple[Floats, Floats]:
        """The best hypothesis, else the map's middle; as uncertain as the map is large."""
        low, high = self.chart.bounds
        covariances = np.tile(
            np.diag(np.r_[(high - low + 1.0) / 2, np.pi] ** 2), (len(track), 1, 1)
        )
        best, step = self._finder.hypotheses[:1], self._finder.step
        if step is None or not len(best):
            return np.tile(np.r_[(low + high) / 2, 0.0], (len(track), 1)), covariances
        means, _ = carried(self._motion, best, step, track.positions, track.travel, track.turning)
        return means[:, POSE], covariances
