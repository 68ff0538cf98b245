"""The steady errors of an array and its recordings, and how to take them out of keyframes."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from ...arrays import Floats, Ints
from ...poses.timeline import Timeline
from ...survey.keyframes import Keyframes, Trajectory

DRIFT_KNOTS = 9
OF_RECORDINGS = (
    "levels", "recording_biases", "recording_gains", "recording_lags", "clock_rates", "bias_drifts"
)  # fmt: skip
"""The terms that say nothing of a later recording."""
OF_TIMING = ("lag", "recording_lags", "clock_rates")


@dataclass(frozen=True, eq=False)
class SteadyErrors:
    """One field for each term that can be estimated. All are along the array's axes unless said.

    Sensor i reads exp(distortion + sensor_distortions[i]) B + bias + sensor_biases[i].
    """

    lag: Floats
    """(1,) seconds by which the readings' stamps are late."""
    mount_position: Floats
    """(3,) where the array's origin really is."""
    mount_rotation: Floats
    """(3,) the rotation vector by which the array is really turned."""
    bias: Floats
    """(3,)"""
    distortion: Floats
    """(3, 3) symmetric, and without a trace: no survey shows the common scale."""
    sensor_biases: Floats
    """(m, 3) with a mean of zero."""
    sensor_distortions: Floats
    """(m, 3, 3). The symmetric parts have a mean of zero, and the rest is each one's rotation."""
    levels: Floats
    """What each recording reads more than the first: (R, 3) along the map's axes, or (R, 1) in
    magnitude."""
    recording_biases: Floats
    """(R, 3) how each recording's bias differs from `bias`."""
    recording_gains: Floats
    """(R,) the log of the factor by which each recording reads more than the first."""
    recording_lags: Floats
    """(R,) how each recording's lag differs from `lag`."""
    clock_rates: Floats
    """(R,) seconds a second by which the lag grows, counted from the recording's middle."""
    bias_drifts: Floats
    """(R, DRIFT_KNOTS, 3 or 1) what the bias has gained at even steps through each recording."""
    spans: Floats
    """(R, 2) each recording's first and last time. This is no error, and no term."""

    @classmethod
    def none(cls, sensors: int, recordings: int, channels: int) -> SteadyErrors:
        shapes = [(1,), (3,), (3,), (3,), (3, 3), (sensors, 3), (sensors, 3, 3)]
        own = [(channels,), (3,), (), (), (), (DRIFT_KNOTS, channels), (2,)]
        return cls(*map(np.zeros, [*shapes, *((recordings, *shape) for shape in own)]))

    def by_name(self) -> dict[str, Floats]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)[:-1]}

    def present(self) -> list[str]:
        """The names of the terms that are not zero."""
        return [name for name, values in self.by_name().items() if values.any()]

    def without(self, *names: str) -> SteadyErrors:
        return replace(self, **{name: np.zeros_like(getattr(self, name)) for name in names})

    def widened(self, sensors: int, recordings: int) -> SteadyErrors:
        """With no error of their own for the sensors and recordings that came later."""
        sizes = {"sensor_biases": sensors, "sensor_distortions": sensors}
        sizes |= dict.fromkeys([*OF_RECORDINGS, "spans"], recordings)
        return replace(self, **{k: _padded(getattr(self, k), size) for k, size in sizes.items()})

    @property
    def changes_vectors(self) -> bool:
        return bool(self.without("lag", "mount_position", *OF_RECORDINGS).present())

    @property
    def changes_times(self) -> bool:
        return any(getattr(self, name).any() for name in OF_TIMING)

    @property
    def wander_variance(self) -> float:
        """Of the slowly changing bias along an axis, which a later recording will have as well."""
        return float(np.mean(self.bias_drifts**2)) if self.bias_drifts.size else 0.0

    def since_middle(self, recordings: Ints, times: Floats) -> Floats:
        return np.asarray(times - self.spans[recordings].mean(axis=1))

    def lags(self, recordings: Ints, times: Floats) -> Floats:
        """Of the readings with these stamps."""
        growth = self.clock_rates[recordings] * self.since_middle(recordings, times)
        return self.lag + self.recording_lags[recordings] + growth

    def drift_shares(self, recordings: Ints, times: Floats) -> Floats:
        """(n, DRIFT_KNOTS) each knot's share in the bias at these times."""
        first, last = self.spans[recordings].T
        progress = np.clip((times - first) / np.maximum(last - first, 1e-9), 0.0, 1.0)
        return np.maximum(1 - np.abs((DRIFT_KNOTS - 1) * progress[:, None] - range(DRIFT_KNOTS)), 0)

    def sensor_corrections(self) -> tuple[Floats, Floats]:
        """(m, 3, 3) C and (m, 3) b, such that the corrected vector is C (reading - b)."""
        undone = np.array([expm(-self.distortion - own) for own in self.sensor_distortions])
        return self._mount @ undone, self.bias + self.sensor_biases

    def offsets(self, given: Floats) -> Floats:
        """Where sensors that were said to be at these (..., 3) offsets really are."""
        return np.asarray(given @ self._mount.T + self.mount_position)

    def vectors(self, given: Floats) -> Floats:
        """(N, m, 3) readings without the sensors' errors."""
        matrices, biases = self.sensor_corrections()
        by_sensor = (given - biases).transpose(1, 0, 2) @ matrices.transpose(0, 2, 1)
        return np.asarray(by_sensor.transpose(1, 0, 2))

    def where_read(self, path: Trajectory, rows: slice = slice(None)) -> Trajectory:
        """Those rows of the path, each at the pose at which its readings were really taken."""
        if not self.changes_times:
            return path[rows]
        recordings = path.recordings()[rows]
        lags = self.widened(0, recordings.max() + 1).lags(recordings, path.times[rows])
        positions, turns = timeline_of(path).at(np.arange(len(path))[rows], -lags)
        return replace(path[rows], positions=positions, quaternions=turns.as_quat())

    def corrected(self, keyframes: Keyframes) -> Keyframes:
        """All of a survey's keyframes, whose recordings are those that the levels are for."""
        if not self.present():
            return keyframes
        rows = np.arange(len(keyframes))
        timeline = timeline_of(keyframes) if self.changes_times else None
        return self.corrected_rows(keyframes, rows, keyframes.recordings(), timeline)

    def corrected_rows(
        self, keyframes: Keyframes, rows: Ints, recordings: Ints, timeline: Timeline | None
    ) -> Keyframes:
        """`recordings` holds each row's number, and `timeline` is that of all the keyframes."""
        part = keyframes[rows]
        if timeline is not None and self.changes_times:
            positions, turns = timeline.at(rows, -self.lags(recordings, part.times))
            part = replace(part, positions=positions, quaternions=turns.as_quat())
        magnitudes, vectors = part.magnitudes, part.vectors.astype(float)
        has_vector = np.asarray(vectors.any(axis=2))
        levels, biases = self.levels[recordings], self.recording_biases[recordings]
        gains = np.exp(-self.recording_gains[recordings, None])
        shares = self.drift_shares(recordings, part.times)
        drifts = np.einsum("nk,nkc->nc", shares, self.bias_drifts[recordings])
        is_vector = levels.shape[1] == 3
        levels, biases = (levels, biases + drifts) if is_vector else (levels + drifts, biases)
        is_scaled = is_vector and (levels.any() or self.recording_gains.any())
        if self.changes_vectors or biases.any() or is_scaled:
            vectors = self.vectors(vectors - biases[:, None])
            if is_vector:
                turns = Rotation.from_quat(np.array(part.quaternions))
                vectors = vectors * gains[..., None] - turns.inv().apply(levels)[:, None]
            vectors *= has_vector[..., None]
            magnitudes = np.where(has_vector, np.linalg.norm(vectors, axis=2), magnitudes)
        if not is_vector:
            lowered = (magnitudes * gains - levels) * part.present
            vectors *= (lowered / np.where(magnitudes > 0, magnitudes, 1.0))[..., None]
            magnitudes = lowered
        offsets = self.offsets(part.offsets)
        return replace(
            part, offsets=offsets, magnitudes=magnitudes, vectors=vectors.astype(np.float32)
        )

    @property
    def _mount(self) -> Floats:
        return np.asarray(Rotation.from_rotvec(np.array(self.mount_rotation)).as_matrix())


def timeline_of(path: Trajectory) -> Timeline:
    return Timeline(path.times, path.positions, path.quaternions, path.starts)


def _padded(rows: Floats, size: int) -> Floats:
    return np.concatenate([rows, np.zeros((max(0, size - len(rows)), *rows.shape[1:]))])
