"""Turns raw frames into steps, and counts what it leaves out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..common.frame_table import FrameTable
from ..common.tally import Tally
from ..maps.correcting import FrameCorrector
from ..poses.angles import angles_between
from ..poses.batch import Poses
from ..poses.covariance import usable_covariances
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.keyframes import KeyframeSelector
from ..survey.readings import magnitudes, vectors
from ..survey.validity import unit_quaternions, valid_readings
from .atlas import Chart
from .leaps import LeapWatch
from .steps import Step, sensor_groups

_STEP, _ARRAY_STEP = 0.05, 0.02  # metres, in which odometry errs less than the readings tell
_GROUP_WIDTH = 0.4  # length scales
_LEAST_RADIUS = 0.2  # metres, so that one sensor that turns on the spot makes steps too


@dataclass(frozen=True)
class Track(FrameTable):
    """The frames that have a pose, in a frame that goes on smoothly where the odometry jumps."""

    times: Floats
    positions: Floats
    quaternions: Floats
    travel: Floats
    turning: Floats
    odometry: Floats
    """(N, 7) the poses as they came."""


class Stepper:
    def __init__(
        self, chart: Chart, settings: Settings, correct: FrameCorrector, tally: Tally, sensors: int
    ) -> None:
        self._chart, self._settings, self._correct, self._tally = chart, settings, correct, tally
        self.length = settings.localization.step or (_STEP if sensors == 1 else _ARRAY_STEP)
        self._selector = KeyframeSelector(self.length, 0, Tally())
        self._leaps = LeapWatch(chart, tally)
        self._groups: tuple[Floats, Floats] | None = None
        self._mending: Poses | None = None
        self._frames = 0
        self._last: Track | None = None

    def restart(self) -> None:
        """The next frame does not continue the path. Travel is counted on."""
        self._selector.restart()
        self._leaps = LeapWatch(self._chart, self._tally)
        self._mending = None
        if self._last is not None:
            self._last = replace(self._last, positions=np.full((1, 3), np.nan))

    def add(self, frames: Frames) -> tuple[Track, dict[int, Step]]:
        """The track, and the steps by their row in it."""
        for jump in frames.jumps:
            self._mending = (self._mending or Poses.identity(1)) @ jump.correction.inverse()
        times = self._frames + np.arange(len(frames)) if frames.times is None else frames.times
        self._frames += len(frames)
        quaternions, has_pose = unit_quaternions(frames)
        self._tally.drop("frames", "invalid_pose", np.count_nonzero(~has_pose))
        rows = np.flatnonzero(has_pose)
        poses = self._mended(frames.positions[rows], quaternions[rows])
        radius = np.linalg.norm(np.nan_to_num(frames.offsets), axis=1).max(initial=_LEAST_RADIUS)
        keys = self._selector.select(poses.positions, poses.quaternions, float(radius))
        travel, turning = np.zeros((2, len(rows)))
        odometry = np.hstack([frames.positions[rows], quaternions[rows]])
        track = Track(
            times[rows].astype(float), poses.positions, poses.quaternions, travel, turning, odometry
        )
        if len(rows):
            self._measure(track, keys)
        corrected = self._correct(frames)
        steps = self._steps(frames, corrected, rows[keys], track[keys]) if len(keys) else []
        return track, {row: s for row, s in zip(keys.tolist(), steps, strict=True) if s is not None}

    def _mended(self, positions: Floats, quaternions: Floats) -> Poses:
        poses = Poses(positions * 1.0, quaternions, np.zeros(len(positions), np.int64))
        return self._mending @ poses if self._mending is not None and len(positions) else poses

    def _measure(self, track: Track, keys: Ints) -> None:
        """Fill in the travel and the turning, from step to step, so that jitter adds none."""
        last = track[:1] if self._last is None else self._last
        if np.isnan(last.positions).any():
            last = replace(track[:1], travel=last.travel, turning=last.turning)
        before = np.searchsorted(keys, np.arange(len(track)))
        positions = np.vstack([last.positions, track.positions[keys]])[before]
        quaternions = np.vstack([last.quaternions, track.quaternions[keys]])[before]
        distances = np.linalg.norm(track.positions - positions, axis=1)
        angles = angles_between(track.quaternions, quaternions)
        track.travel[:] = distances + np.cumsum(np.r_[last.travel, distances[keys]])[before]
        track.turning[:] = angles + np.cumsum(np.r_[last.turning, angles[keys]])[before]
        self._last = track[keys[-1:]] if len(keys) else last

    def _steps(self, raw: Frames, frames: Frames, rows: Ints, track: Track) -> list[Step | None]:
        """`frames` are the `raw` ones corrected, each with the pose at which it was really read."""
        poses = self._mended(frames.positions[rows], unit_quaternions(frames)[0][rows])
        raw, frames = (replace(each, readings=each.readings[rows]) for each in (raw, frames))
        sizes, axes = magnitudes(frames), vectors(frames)
        present = valid_readings(raw, sizes, self._settings, self._tally)
        offsets = np.nan_to_num(frames.offsets, posinf=0.0, neginf=0.0)
        members = self._members(offsets) * present[:, None]
        counts = members.sum(axis=2)
        shares = members / np.maximum(counts, 1.0)[..., None]
        turns = Rotation.from_quat(poses.quaternions).as_matrix()
        sensor_arms = offsets @ turns.transpose(0, 2, 1)
        arms = shares @ sensor_arms

        if axes is None:
            axes = sizes[..., None] * [0.0, 0.0, 1.0]
        means = shares @ np.where(present[..., None], axes, 0.0)
        if self._chart.channels == 3:
            values = means @ turns.transpose(0, 2, 1)
            responses = np.broadcast_to(turns[:, None], (*means.shape, 3))
        else:
            values = shares @ np.where(present, sizes, 0.0)[..., None]
            lengths = np.linalg.norm(means, axis=2, keepdims=True)
            responses = (means / np.maximum(lengths, 1e-9))[:, :, None]

        steps: list[Step | None] = []
        for row, tilt in enumerate(self._tilt_variances(frames, rows).tolist()):
            heard = counts[row] > 0
            way = poses.positions[row], float(track.travel[row]), float(track.turning[row])
            groups = (each[row, heard] for each in (arms, values, responses, counts))
            sensors = (sensor_arms[row], shares[row, heard]) if counts[row].max() > 1 else None
            step = Step(*way, *groups, tilt_variance=tilt, sensors=sensors)  # type: ignore[misc,call-arg]
            steps.append(self._leaps.screened(step) if heard.any() else None)
        return steps

    def _members(self, offsets: Floats) -> Floats:
        if self._groups is None or not np.array_equal(self._groups[0], offsets):
            self._groups = offsets, sensor_groups(offsets, _GROUP_WIDTH * self._chart.length_scale)
        return self._groups[1]

    def _tilt_variances(self, frames: Frames, rows: Ints) -> Floats:
        """Odometry's other variances only grow, and its drift rates stand for them."""
        reported = None if frames.covariances is None else frames.covariances[rows]
        given = self._settings.pose.orientation_std
        covariances = usable_covariances(len(rows), reported, None, given)
        return np.asarray(covariances[:, 3, 3] + covariances[:, 4, 4]) / 2
