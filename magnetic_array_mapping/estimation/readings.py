"""What the samples' virtual sensors read, and where, under one estimate of the unknowns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..common.frame_table import FrameTable
from ..survey.keyframes import Keyframes
from .calibration.errors import SteadyErrors, timeline_of
from .compression import Compression
from .field_prior import FieldPrior
from .nodes import Samples

_BETWEEN_PIECES = 1000.0  # metres of travel, over which no error lasts
_TRAVEL_TO_NOISE, _MOST_PERIODS = 6.0, 6  # for velocities in which the poses' noise is small


@dataclass(frozen=True)
class Readings(FrameTable):
    """One row a sample. It has s virtual sensors of c channels, which stand for m real ones."""

    points: Floats
    """(n, s, 3)"""
    values: Floats
    """(n, s, c) along the map's axes."""
    noise: Floats
    """(n, s, s) the covariance that unit noise of the real sensors leaves."""
    travel: Floats
    pivots: Floats
    """(n, 3) the point about which the pose's correction turns."""
    rotations: Floats
    """(n, 3, 3) from the array's axes to the map's."""
    origins: Floats
    """(n, 3) of the array as it was said to be mounted, at the time of the readings."""
    vectors: Floats
    """(n, m, 3) calibrated, along the array's axes."""
    magnitudes: Floats
    """(n, m) calibrated."""
    recordings: Ints
    times: Floats
    layouts: Ints
    rates: Floats
    """(n, 6) the velocity and the rate of turn along the map's axes."""


class Sensing:
    """Reads the keyframes at the samples."""

    def __init__(self, keyframes: Keyframes, samples: Samples, prior: FieldPrior) -> None:
        self._keyframes, self._samples, self.channels = keyframes, samples, prior.channels
        rows = samples.rows
        self._recordings, self._timeline = keyframes.recordings()[rows], timeline_of(keyframes)
        self.compression = Compression(keyframes.offsets[rows], keyframes.present[rows], prior)
        noise = np.sqrt(np.median(np.einsum("nii->n", keyframes.covariances[rows, :3, :3])))
        step = max(float(samples.travel[-1]) / len(keyframes), 1e-9)
        self._periods = int(np.clip(np.rint(_TRAVEL_TO_NOISE * noise / step), 1, _MOST_PERIODS))

    def read(self, moves: Floats, errors: SteadyErrors, offsets: Floats) -> Readings:
        """After the samples' `moves`. `offsets` are what each sensor adds to its magnitudes."""
        keyframes, rows, recordings = self._keyframes, self._samples.rows, self._recordings
        part = errors.without("levels").corrected_rows(keyframes, rows, recordings, self._timeline)
        turns = Rotation.from_rotvec(moves[:, 3:]).as_matrix()
        rotations = turns @ Rotation.from_quat(np.array(part.quaternions)).as_matrix()
        pivots = keyframes.positions[rows] + moves[:, :3]
        lagging = part.positions - keyframes.positions[rows]
        origins = pivots + (turns @ lagging[..., None])[..., 0]
        layouts, to_map = self.compression.layouts, rotations.transpose(0, 2, 1)
        fitting, vectors = self.compression.fitting[layouts], part.vectors.astype(float)
        magnitudes = part.magnitudes - offsets
        values = (
            fitting @ vectors @ to_map if self.channels == 3 else fitting @ magnitudes[..., None]
        )
        rates = np.zeros((len(rows), 2, 3))
        if self._timeline.period:
            lags = errors.lags(recordings, part.times)
            rates = np.stack(self._timeline.rates(rows, -lags, self._periods), axis=1)
        return Readings(
            points=origins[:, None] + self.compression.placing @ part.offsets @ to_map,
            values=values - errors.levels[recordings, None],
            noise=self.compression.noise[layouts],
            travel=self._samples.travel + _BETWEEN_PIECES * self._samples.pieces,
            pivots=pivots,
            rotations=rotations,
            origins=origins,
            vectors=vectors,
            magnitudes=magnitudes,
            recordings=recordings,
            times=part.times,
            layouts=layouts,
            rates=(rates @ turns.transpose(0, 2, 1)).reshape(-1, 6),
        )
