"""A small Gaussian process that predicts a station's reading from its neighbourhood.

Two passes may differ by as much as their distance explains, and are expected to. So unlike a match
of two stretches, the prediction has no wish to pull passes onto one line.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Floats
from .layout import Layout
from .neighbourhoods import OWN, Neighbourhoods
from .planar import Planar, planar, turned_about_z, xy
from .stations import STATIONS_PER_LENGTH, Stations

# The sizes are logs: of the length scale over the stations' own, and of four variances. Those are
# of the field, and of a pass's own errors that fade, that stay, and that are new at each sample.
USUAL_SIZES = np.log([1.0, 1.0, 0.03, 0.03, 0.003])
_SIZE_STDS = np.array([0.7, 1.0, 1.8, 1.8, 1.8])
_LONGEST_STEPS = np.array([0.5, 1.0, 1.0, 1.0, 1.0])
_LEAST_SIZE = np.log(1e-5)  # keeps the covariances of exact readings invertible
_FADES_OVER = 8.0  # stations
_LEVEL_VARIANCE = 3.0  # of the field's mean over a neighbourhood
_ABSENT = 1e9  # a variance that hides a sample
_TAILS = 5.0  # degrees of freedom of a Student's t, since steel is not spread evenly
_STRENGTH_OVER = 300  # stations
_LEAST_STRENGTH = 0.2  # of the median


def strengths_of(stations: Stations) -> Floats:
    """The variance that a channel's slopes suggest for the field about each station."""
    changes = stations.slopes * STATIONS_PER_LENGTH * stations.spacing
    local = uniform_filter1d((changes**2).mean(axis=1), _STRENGTH_OVER)
    return np.asarray(local + _LEAST_STRENGTH * np.median(local) + 1e-12)


class Prediction:
    """Of each neighbourhood's first sample, with costs whose least squares is Fisher scoring.

    There are c + 1 costs: each channel's miss, and the misses' size against the predicted one.
    """

    def __init__(
        self,
        stations: Stations,
        layout: Layout,
        near: Neighbourhoods,
        strengths: Floats,
        sizes: Floats,
    ) -> None:
        rows, shares = near.samples, near.is_there / near.is_there.sum(axis=1, keepdims=True)
        strength = (strengths[rows] * shares).sum(axis=1)[:, None, None]
        values = stations.values[rows]
        if stations.turns_with_path:
            values = turned_about_z(values, np.exp(1j * layout.turns[rows]))
        self._values = values / np.sqrt(strength)
        centred = self._values - shares[:, None] @ self._values

        length, field, fading, staying, noise = np.exp(sizes)
        self._length = length * STATIONS_PER_LENGTH * stations.spacing
        points, heights = layout.points[rows] / self._length, layout.heights[rows] / self._length
        self._apart = points[:, :, None] - points[:, None]
        squares = self._apart.real**2 + self._apart.imag**2
        # A rational quadratic, whose slopes keep their variance whatever the length scale.
        self._nearness = 1 / (1 + (squares + (heights[:, :, None] - heights[:, None]) ** 2) / 4)
        is_one_pass, along = near.pieces[:, None] == near.pieces, near.steps[:, None] - near.steps
        absolute = np.median(strengths) / strength
        self._terms = [
            field * length**2 * self._nearness**2,
            fading * is_one_pass * np.exp(-np.abs(along) / _FADES_OVER),
            staying * absolute * is_one_pass,
            noise * absolute * np.eye(len(along)),
        ]
        covariances = sum(self._terms) + _LEVEL_VARIANCE
        np.einsum("kii->ki", covariances)[...] += _ABSENT * ~near.is_there

        self._own = covariances[:, :OWN, :OWN], centred[:, :OWN]
        self._weights, self._fitted, misses = _conditioned(covariances, centred)
        channels, squares = misses.shape[1], (misses**2).sum(axis=1, keepdims=True)
        self._trust = np.sqrt((_TAILS + channels) / (_TAILS + squares))
        self._size_slope = np.sqrt(channels * _TAILS / (_TAILS + channels + 2) / 2)
        self._misses = misses
        self.costs: Floats = np.hstack(
            [self._trust * misses, (channels - self._trust**2 * squares) / (2 * self._size_slope)]
        )

    def log_odds(self) -> float:
        """Of the readings with the other passes where they are, against with no other pass."""
        weights, _, misses = _conditioned(*self._own)
        return _log_likelihood(self._weights, self._misses) - _log_likelihood(weights, misses)

    def by_size(self) -> Floats:
        """(k, c + 1, sizes) the costs' derivatives."""
        by_length = self._terms[0] * (6 - 4 * self._nearness)
        both = np.concatenate([self._fitted, self._weights], axis=2)
        across = self._weights.transpose(0, 2, 1)
        changes = np.concatenate([across @ term @ both for term in (by_length, *self._terms)], 1)
        return (changes * self._factors()).transpose(0, 2, 1)

    def by_shift(self) -> Planar:
        """(k, n, c + 1) the costs' gradients, as each sample moves."""
        slopes = self._terms[0] * self._nearness * self._apart / -self._length
        both = np.concatenate([self._fitted, self._weights], axis=2)
        pulls = slopes @ both
        return np.asarray((self._weights * pulls + both * pulls[..., -1:]) * self._factors())

    def by_turn(self) -> Floats:
        """(k, n, 2) the first two costs' derivatives, as each sample's vector turns."""
        return np.asarray(xy(1j * planar(self._values)) * self._weights * self._trust[..., None])

    def _factors(self) -> Floats:
        factors = np.repeat(-self._trust, self.costs.shape[1], axis=1)
        factors[:, -1] = self._size_slope
        return factors[:, None]


def likelier_sizes(predictions: list[Prediction], sizes: Floats) -> Floats:
    """A damped step from those that the predictions were made with."""
    information, pull = np.diag(1 + _SIZE_STDS**-2), (USUAL_SIZES - sizes) / _SIZE_STDS**2
    for prediction in predictions:
        slopes = prediction.by_size().reshape(-1, len(sizes))
        information += slopes.T @ slopes
        pull -= slopes.T @ prediction.costs.ravel()
    step = np.clip(np.linalg.solve(information, pull), -1.0, 1.0) * _LONGEST_STEPS
    return np.asarray(np.maximum(sizes + step, _LEAST_SIZE))


def _conditioned(covariances: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Weights that give the first sample's whitened miss; the rest's fit; and that miss."""
    solved = np.zeros((*values.shape[:2], 1 + values.shape[2]))
    known = np.concatenate([-covariances[:, 1:, :1], values[:, 1:]], axis=2)
    solved[:, 0, 0], solved[:, 1:] = 1.0, np.linalg.solve(covariances[:, 1:, 1:], known)
    weights = solved[..., :1] / np.sqrt(covariances[:, :1] @ solved[..., :1])
    return weights, solved[..., 1:], (weights * values).sum(axis=1)


def _log_likelihood(weights: Floats, misses: Floats) -> float:
    channels, squares = misses.shape[1], (misses**2).sum(axis=1)
    tails = (_TAILS + channels) / 2 * np.log1p(squares / _TAILS)
    return float((channels * np.log(weights[:, 0, 0]) - tails).sum())
