"""Score a map against a recording that it was not built from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..calibration.correction import Calibration
from ..common.progress import Progress
from ..common.tally import Tally
from ..errors import MappingError
from ..gp.validation import BAND
from ..limits import MAX_COORDINATE, MAX_FIELD
from ..moved import former_names
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.readings import magnitudes, sensor_positions
from .correcting import FrameCorrector
from .field_map import FieldMap

_SAMPLE = 40_000  # readings kept for the picture


@dataclass(frozen=True)
class Evaluation:
    """Scores over every reading. A residual is the reading minus the map's mean."""

    readings: int
    rmse: float
    """In microtesla, as is `bias`, the mean residual."""
    bias: float
    coverage: float
    """The share of readings inside the 95% band, sensor noise included."""
    unknown: float
    """The share of readings taken where the map is unknown. They count in the scores."""
    dropped: dict[str, dict[str, int]]
    sample: Floats = field(repr=False, compare=False)
    """Evenly spaced readings, as rows of: number, x, y, z, residual, standard deviation."""
    log_loss: float = float("nan")
    """The mean negative log density of the readings in microtesla, under the map's Gaussian."""
    self_calibration: tuple[str, ...] = ()
    """The terms of the map's self-calibration that were applied to the recording."""


def evaluate_frames(
    field_map: FieldMap,
    batches: Iterable[Frames],
    calibration: Calibration | None = None,
    tally: Tally | None = None,
    settings: Settings | None = None,
    self_calibration: bool = True,
) -> Evaluation:
    """Streams the batches, so memory does not grow with the recording. `settings` are those that
    they were read with."""
    tally = tally or Tally()
    correct = FrameCorrector(field_map, calibration, tally, settings, self_calibration)
    count, totals = 0, np.zeros(5)
    sample, stride = np.empty((0, 6)), 1
    progress = Progress("Readings scored")
    for frames in batches:
        if frames.frame_id != field_map.frame_id:
            tally.warn(
                f"The recording is in frame {frames.frame_id} and the map in {field_map.frame_id}. "
                "They are compared as if these were the same; set map_frame if they are not."
            )
        points, values = _usable_readings(correct(frames), tally)
        if not len(values):
            continue
        mean, variance, information = field_map.layers(points)
        residuals = values - mean
        noise = field_map.hyperparameters.noise_std**2 + field_map.steady_errors.wander_variance
        std = np.sqrt(variance + noise)
        inside = np.abs(residuals) <= BAND * std
        unknown = information < field_map.KNOWN
        losses = (residuals / std) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * std)
        totals += np.sum([residuals**2, residuals, inside, unknown, losses], axis=1)

        rows = np.column_stack([count + np.arange(len(values)), points, residuals, std])
        sample = np.vstack([sample, rows[-count % stride :: stride]])
        while len(sample) > _SAMPLE:
            sample, stride = sample[::2], 2 * stride
        count += len(values)
        progress.update(count, 0)

    if not count:
        raise MappingError(
            f"The recording has no reading with a pose (dropped: {tally.dropped() or 'nothing'}). "
            "magmap info says what a bag holds."
        )
    square, bias, coverage, outside, loss = (float(total) for total in totals / count)
    if outside > 0.5:
        tally.warn(
            f"{outside:.0%} of the readings lie where the map is unknown. Check that the recording "
            "covers the same place, in the same frame."
        )
    scores = count, square**0.5, bias, coverage, outside
    return Evaluation(*scores, tally.dropped(), sample, loss, tuple(correct.applied))


def _usable_readings(frames: Frames, tally: Tally) -> tuple[Floats, Floats]:
    """No keyframes are picked and no spikes removed: only what has no value is left out."""
    points = sensor_positions(frames).reshape(-1, 3)
    values = magnitudes(frames).ravel()
    has_value = np.abs(values) <= MAX_FIELD  # false for NaN too
    has_pose = (np.abs(points) <= MAX_COORDINATE).all(axis=1)
    tally.drop("readings", "invalid_value", int((~has_value).sum()))
    tally.drop("readings", "invalid_pose", int((has_value & ~has_pose).sum()))
    return points[has_value & has_pose], values[has_value & has_pose]


__getattr__ = former_names(__name__)
