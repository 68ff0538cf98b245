"""The simulated cases of the paper's studies: a recording, its settings, and what is true."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.validation import BAND
from ..mapping.mapper import Mapper
from ..maps.field_map import FieldMap
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.readings import sensor_positions
from .board import board_offsets
from .fields import Field, KernelField
from .paths import square_laps

# A magnitude is positive, so the paper's zero-mean fields sit on a constant. The paper's board
# readings are scaled to a field of about 1, and the same constant turns them into microtesla.
MEAN_FIELD = 50.0
LINE_KERNEL = Hyperparameters(0.5, 1.0, 0.001**0.5)
BOARD_KERNELS = {  # by the side of the square
    3.0: Hyperparameters(0.559, MEAN_FIELD * 4.90e-3**0.5, MEAN_FIELD * 5.31e-4**0.5),
    4.0: Hyperparameters(0.551, MEAN_FIELD * 4.93e-3**0.5, MEAN_FIELD * 3.89e-4**0.5),
}
INPUT_VARIANCES = (0.0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.25)
ARRAY_LENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0)
ARRAY_LENGTH_VARIANCE = 0.05
BETAS = (0.01, 0.05, 0.1, 0.14, 0.16, 0.2)
SUBSETS = 50
_SUBSET_FRAMES = 40  # 1,200 readings


@dataclass(frozen=True)
class Score:
    rmse: float
    band: float
    """The share of the truth inside the 95% band."""
    variance: float
    """The mean posterior variance."""


@dataclass(frozen=True)
class Case:
    frames: Frames
    """The readings, with the noisy positions."""
    true_positions: Floats
    settings: Settings
    points: Floats
    """(n, 3) where a map is scored against the (n,) values of `truth`."""
    truth: Floats

    def build(self, **changes: Any) -> FieldMap:
        """The map, with settings changed as in `build(method="nigp")`."""
        mapper = Mapper(self.settings.updated(changes))
        mapper.add(self.frames)
        return mapper.finish()

    def score(self, field_map: FieldMap) -> Score:
        mean, variance = field_map.predict(self.points)
        errors = mean - self.truth
        inside = np.abs(errors) <= BAND * np.sqrt(variance)
        return Score(float(np.mean(errors**2) ** 0.5), float(inside.mean()), float(variance.mean()))

    def reference_map(self) -> FieldMap:
        """A plain GP on the true positions."""
        exact = replace(self, frames=replace(self.frames, positions=self.true_positions))
        return exact.build(method="gp")

    def reference(self) -> tuple[Floats, Floats]:
        """The paper's `points` and `truth` for the board: the reference map over 5 m x 5 m."""
        x, y = np.meshgrid(*[np.linspace(-2.5, 2.5, 21)] * 2)
        centre = (self.true_positions.min(axis=0) + self.true_positions.max(axis=0)) / 2
        points = centre + np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
        return points, self.reference_map().mean(points)


def line_case(
    seed: int, input_variance: float, array_length: float = 0.5, field: Field | None = None
) -> Case:
    """60 frames of 5 sensors on [0, 5]. A seed has one field and one pattern of errors."""
    rng = np.random.default_rng(seed)
    field = field or _draw(rng, LINE_KERNEL)
    centres, points = _along_x(0.0, 5.0, 60), _along_x(0.0, 5.0, 201)
    frames = Frames(centres, np.empty((60, 5)), _along_x(-array_length / 2, array_length / 2, 5))
    values = field.magnitudes(sensor_positions(frames))
    noisy, settings = _with_errors(frames, values, rng, LINE_KERNEL, (input_variance, 0.0, 0.0))
    return Case(noisy, centres, settings, points, field.magnitudes(points))


def single_array_case(seed: int, error: float = 0.5) -> Case:
    """One frame of 10 noiseless sensors on [0, 2], believed to lie further on by `error`."""
    field = _draw(np.random.default_rng(seed), LINE_KERNEL)
    centre, offsets = np.array([[1.0, 0.0, 0.0]]), _along_x(-1.0, 1.0, 10)
    shift = np.array([error, 0.0, 0.0])
    frames = Frames(centre + shift, field.magnitudes(centre + offsets)[None], offsets)
    kernel = Hyperparameters(LINE_KERNEL.length_scale, LINE_KERNEL.signal_std, 1e-3)
    points = _along_x(0.0, 2.0, 101) + shift
    return Case(frames, centre, _settings(kernel, shift), points, field.magnitudes(points))


def board_case(seed: int, side: float, beta: float, floor: FieldMap | None = None) -> Case:
    """One subset of a lap of the 30-sensor board, scored at the true sensor positions.

    The field is a new draw with the paper's hyperparameters, or else the mean of the map `floor`,
    with that map's hyperparameters.
    """
    rng = np.random.default_rng([seed, round(side)])
    lap = square_laps(side, 1, SUBSETS * _SUBSET_FRAMES)
    subset = slice(seed % SUBSETS, None, SUBSETS)
    centre = np.zeros(3)
    if floor is not None:
        centre = np.r_[floor.bounds[:, :2].mean(axis=0), floor.typical_height]
    frames = Frames(
        positions=centre + lap.positions[subset],
        readings=np.empty((_SUBSET_FRAMES, 30)),
        offsets=board_offsets(),
        quaternions=lap.quaternions[subset],
    )
    points = sensor_positions(frames).reshape(-1, 3)
    kernel = BOARD_KERNELS[side] if floor is None else floor.hyperparameters
    truth = _draw(rng, kernel).magnitudes(points) if floor is None else floor.mean(points)
    noisy, settings = _with_errors(frames, truth, rng, kernel, (beta, beta, 0.0))
    return Case(noisy, frames.positions, settings, points, truth)


def _draw(rng: np.random.Generator, kernel: Hyperparameters) -> KernelField:
    return KernelField(rng, kernel.length_scale, kernel.signal_std, MEAN_FIELD)


def _along_x(start: float, stop: float, count: int) -> Floats:
    return np.outer(np.linspace(start, stop, count), [1.0, 0.0, 0.0])


def _with_errors(
    frames: Frames,
    values: Floats,
    rng: np.random.Generator,
    kernel: Hyperparameters,
    position_variance: tuple[float, float, float],
) -> tuple[Frames, Settings]:
    position_std = np.sqrt(position_variance)
    shape = frames.readings.shape
    noisy = replace(
        frames,
        positions=frames.positions + position_std * rng.normal(size=frames.positions.shape),
        readings=values.reshape(shape) + kernel.noise_std * rng.normal(size=shape),
    )
    return noisy, _settings(kernel, position_std)


def _settings(kernel: Hyperparameters, position_std: Floats) -> Settings:
    """The paper's algorithm and nothing else: every frame, nothing dropped, nothing learned."""
    return Settings().updated(
        {
            "model": "magnitude",
            "solver": "exact",
            "refine_poses": False,
            "self_calibration": False,
            "keyframe": {"distance": 0.0, "max_per_place": 0},
            "input.reject_outliers": False,
            "kernel.length_scale": kernel.length_scale,
            "kernel.signal_std": kernel.signal_std,
            "kernel.noise_std": kernel.noise_std,
            "pose": {"position_std": position_std.tolist(), "errors": "independent"},
        }
    )
