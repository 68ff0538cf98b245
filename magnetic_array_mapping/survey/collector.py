"""Turns raw frames into calibrated keyframes, and counts what it leaves out."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..calibration.units import unit_advice
from ..common.frame_table import GrowingTable
from ..common.tally import Tally
from ..errors import MappingError
from ..limits import MAX_READINGS
from ..poses.covariance import at_lever_arm, usable_covariances
from ..poses.drift_rates import drift_rates
from ..poses.frames import Frames
from ..poses.jumps import Jump
from .keyframes import Keyframes, KeyframeSelector, planar_variances
from .readings import magnitudes, vectors
from .stretches import Stretches
from .validity import check_shapes, unit_quaternions, valid_readings

if TYPE_CHECKING:
    from ..calibration.correction import Calibration
    from ..settings import Settings

_FRAMES_TO_JUDGE_UNIT = 10


class Collector:
    def __init__(self, settings: Settings, calibration: Calibration | None, tally: Tally) -> None:
        self._settings, self._calibration, self._tally = settings, calibration, tally
        keyframe = settings.keyframe
        self._selector = KeyframeSelector(keyframe.distance, keyframe.max_per_place, tally)
        self._table: GrowingTable[Keyframes] | None = None
        self._stretches = Stretches(tally)
        self._starts_recording = True
        self._first_medians: list[float] = []
        self._unit_advice: str | None = None
        self.frame_id: str | None = None
        self.frame_count = self.keyframe_count = self.reading_count = 0

    def resume(self, keyframes: Keyframes, frame_id: str, frame_count: int) -> None:
        self._append(keyframes)
        self._selector.remember(keyframes.positions)
        self.frame_id, self.frame_count = frame_id, frame_count

    @property
    def revision(self) -> int:
        """Grows when `keyframes` has given earlier ones a new place, after a jump of the pose."""
        return self._stretches.revision

    def keyframes(self) -> Keyframes:
        if self._table is None:
            counts = [
                f"{count} {unit} ({reason.replace('_', ' ')})"
                for unit, reasons in self._tally.dropped().items()
                for reason, count in reasons.items()
            ]
            dropped = f" Dropped: {', '.join(counts)}." if counts else ""
            advice = self._unit_advice or "Check the input, input.unit and the pose settings."
            raise MappingError(f"There is no reading with a pose to map.{dropped} {advice}")
        return self._stretches.placed(self._table.view())

    def add(self, frames: Frames) -> None:
        self._check(frames)
        self._stretches.add(
            self.keyframe_count, [j for j in frames.jumps if not self._is_restart(j)]
        )
        if frames.starts_recording:
            self._starts_recording = True
            self._selector.restart()
        if not len(frames):
            return
        values = magnitudes(frames, self._calibration)
        self._judge_unit(values, frames.microtesla_per_unit)
        self.frame_id = frames.frame_id
        self.frame_count += len(frames)
        present = valid_readings(frames, values, self._settings, self._tally)
        quaternions, has_pose = unit_quaternions(frames)
        self._tally.drop("frames", "invalid_pose", np.count_nonzero(~has_pose))
        self._tally.drop("frames", "no_readings", np.count_nonzero(has_pose & ~present.any(axis=1)))
        rows = np.flatnonzero(has_pose & present.any(axis=1))
        frames = replace(frames, offsets=np.nan_to_num(frames.offsets, posinf=0.0, neginf=0.0))
        radius = float(np.linalg.norm(frames.offsets, axis=1).max())
        rows = rows[self._selector.select(frames.positions[rows], quaternions[rows], radius)]
        if (self.keyframe_count + len(rows)) * len(frames.offsets) > MAX_READINGS:
            raise MappingError(
                f"A map holds at most {MAX_READINGS:,} readings. Raise keyframe.distance, or map "
                "the site in parts."
            )
        if len(rows):
            self._append(
                self._keyframes(frames, rows, quaternions[rows], values[rows], present[rows])
            )
            self._starts_recording = False

    def _is_restart(self, jump: Jump) -> bool:
        """Odometry that begins anew at zero corrects no earlier pose. The solve joins the two."""
        if jump.has_odometry or not jump.lands_at_origin or self._table is None:
            return False
        return drift_rates(self._table.view(), self._settings.pose) is not None

    def _keyframes(
        self, frames: Frames, rows: Ints, quaternions: Floats, values: Floats, present: Bools
    ) -> Keyframes:
        pose = self._settings.pose
        reported = None if frames.covariances is None else frames.covariances[rows]
        covariances = usable_covariances(
            len(rows), reported, pose.position_std, pose.orientation_std
        )
        if frames.lever_arms is not None:
            covariances = at_lever_arm(covariances, frames.lever_arms[rows])
        raw = np.zeros((*present.shape, 3), np.float32)
        axes = frames.readings[rows].reshape(*present.shape, -1)
        raw[present, : axes.shape[2]] = axes[present]
        kept_vectors = np.zeros_like(raw)
        calibrated = vectors(replace(frames, readings=frames.readings[rows]), self._calibration)
        if calibrated is not None:
            kept_vectors[present] = calibrated[present]
        return Keyframes(
            times=np.zeros(len(rows))
            if frames.times is None
            else np.nan_to_num(frames.times[rows] * 1.0),
            positions=frames.positions[rows].astype(float),
            quaternions=quaternions,
            starts=(np.arange(len(rows)) == 0) & self._starts_recording,
            covariances=covariances,
            reported_variances=planar_variances(usable_covariances(len(rows), reported)),
            offsets=np.tile(frames.offsets.astype(float), (len(rows), 1, 1)),
            magnitudes=np.where(present, values, 0.0).astype(float),
            present=present,
            raw=raw,
            vectors=kept_vectors,
            oriented=np.full(len(rows), frames.quaternions is not None),
        )

    def _append(self, keyframes: Keyframes) -> None:
        if self._table is None:
            self._table = GrowingTable(keyframes)
        else:
            self._table.append(keyframes)
        self.keyframe_count += len(keyframes)
        self.reading_count += int(keyframes.present.sum())

    def _check(self, frames: Frames) -> None:
        check_shapes(frames)
        if self.frame_id not in (None, frames.frame_id):
            raise MappingError(
                f"The map is in the frame '{self.frame_id}', but new poses are in "
                f"'{frames.frame_id}'. Record all inputs in one frame, or set map_frame to one "
                "that tf links them to."
            )

    def _judge_unit(self, values: Floats, microtesla_per_unit: float) -> None:
        for frame in values:
            if len(self._first_medians) >= _FRAMES_TO_JUDGE_UNIT:
                return
            frame = frame[np.isfinite(frame) & (frame != 0)]
            if len(frame):
                self._first_medians.append(float(np.median(frame)))
                if len(self._first_medians) == _FRAMES_TO_JUDGE_UNIT:
                    median = float(np.median(self._first_medians))
                    self._unit_advice = unit_advice(median, microtesla_per_unit)
                    if self._unit_advice:
                        self._tally.warn(self._unit_advice, key="unit")
