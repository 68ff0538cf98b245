"""Random priors, arrays and tracks, with readings drawn from the prior, for checking solvers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..gp.evidence import Evidence
from ..gp.lasting import LastingErrors
from ..gp.model import FieldModel, Hyperparameters
from ..gp.models.levels import Levels
from ..gp.models.magnitude import MagnitudeModel
from ..gp.models.potentials import Bumps, Layer
from ..gp.models.trend import Trend
from ..gp.models.vector import VectorModel
from ..gp.models.vector_kernel import VectorKernel
from ..gp.noise import Observations, linearise
from ..gp.solvers.exact import ExactPosterior
from . import paths
from .board import board_offsets

_ARRAYS = np.zeros((1, 3)), np.zeros((1, 3)), 4 * board_offsets(2, 2), board_offsets(4, 3)


def random_problem(rng: np.random.Generator, numbers: int) -> tuple[Evidence, FieldModel]:
    """The evidence holds about so many numbers."""
    channels, offsets = int(rng.choice([1, 3, 3])), _ARRAYS[rng.integers(len(_ARRAYS))]
    path = _track(rng, numbers // channels // len(offsets))
    points = path.sensor_positions(offsets)
    model = _vector_model(rng, Levels.of(points[..., 2].ravel())) if channels == 3 else _plain(rng)

    arms, shape = points - path.positions[:, None], (len(path), channels * len(offsets))
    roots = np.tile(_between(rng, 0.001, 0.02) * np.eye(6, 3), (len(path), 1, 1))
    scales = model.hyperparameters
    gradients = rng.normal(0.0, scales.signal_std / scales.length_scale, (*shape, 3))
    observations = Observations(path.positions, arms, np.zeros(shape), roots)
    evidence = linearise(observations, gradients, "array_nigp", model)
    factor = np.tril(ExactPosterior(evidence, model).factor())
    return replace(evidence, targets=(factor @ rng.normal(size=len(factor))).reshape(shape)), model


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _track(rng: np.random.Generator, frames: int) -> paths.Path:
    """Lanes, laps or a corridor, on wheels or in the hand."""
    travel, lane = frames * _between(rng, 0.05, 0.2), _between(rng, 0.4, 1.5)
    side = max((travel * lane) ** 0.5, 2 * lane)
    path = (
        paths.lawnmower(side, side, lane, frames),
        paths.square_laps(travel / 12, 3, frames),
        paths.lawnmower(travel / 2, lane, lane, frames),
    )[rng.choice([0, 0, 1, 2])]
    return paths.hand_held(path, rng) if rng.random() < 0.3 else path


def _plain(rng: np.random.Generator) -> MagnitudeModel:
    return MagnitudeModel(Hyperparameters(_between(rng, 0.25, 1.5), 5.0, _between(rng, 0.05, 1.5)))


def _vector_model(rng: np.random.Generator, levels: Levels) -> VectorModel:
    def has_term() -> bool:
        return bool(rng.random() < 0.5)

    half, noise = levels.half_thickness, _between(rng, 0.03, 1.0)
    layers = [Layer(-half - _between(rng, 0.3, 4.0), 3.0)]
    layers += [Layer(-half - _between(rng, 2.0, 20.0), _between(rng, 1.0, 8.0))] * has_term()
    layers += [Layer(half + _between(rng, 1.0, 10.0), _between(rng, 0.5, 5.0))] * has_term()
    bumps = Bumps(_between(rng, 0.25, 1.5), _between(rng, 0.1, 2.0)) if has_term() else None
    trend = Trend(_between(rng, 1.0, 10.0), _between(rng, 0.3, 4.0), (1.0, 0.0, -3.0))
    kernel = VectorKernel(levels, tuple(layers), bumps, trend if has_term() else None)
    if has_term():
        return VectorModel(kernel, noise)
    std = _between(rng, 0.1, 1.0)
    root = ((std, 0.0, 0.0), (std, 2 * std, 0.0), (0.0, 0.0, std))
    errors = LastingErrors(root, 5.0, std**2, _between(rng, 1.0, 15.0))
    return VectorModel(kernel, float(np.hypot(noise, std)), lasting=errors)
