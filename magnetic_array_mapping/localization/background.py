"""The rival of every hypothesis: that the robot is in no mapped place.

It predicts each reading from the three before, as a smooth field allows. A hypothesis gains
on it only where the map foretells what the readings alone do not, so a featureless corridor of
another building is no evidence for a featureless corridor of this one.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .atlas import Chart

# A prediction is the last value, plus one of these pairs of shares of the last two changes. The
# first suit noise, and the last a field that is very smooth.
_CARRIED = np.array([[-0.4, 0], [0, 0], [0.5, 0], [0.9, 0], [1.0, -0.4], [1.3, -0.6], [1.6, -0.8]])
_SCALES = 18
_MEMORY = 0.8  # of the evidence for each share and scale, from one step to the next
_INDOORS = 12.0  # microtesla by which the field differs between any two places indoors


class Background:
    def __init__(self, chart: Chart) -> None:
        least = np.sqrt(chart.white_variance) / 10
        self._variances = np.geomspace(least, max(4 * chart.signal_std, 100 * least), _SCALES) ** 2
        self._earlier: list[Floats] = []
        self._log_weights = np.zeros((2, len(_CARRIED), _SCALES))

    def log_likelihood(self, values: Floats) -> float:
        """Of the next step's (g, c) readings."""
        if not self._earlier or self._earlier[-1].shape != values.shape:
            self._earlier = [values]
            return first_log_likelihood(values)
        last, changes = self._earlier[-1], np.diff(self._earlier, axis=0)
        self._earlier = [*self._earlier[-2:], values]
        changes = changes[[-1, 0]] if len(changes) else np.zeros((2, *values.shape))
        errors = values - last - np.tensordot(_CARRIED, changes, 1)
        groups, c = values.shape
        # The array's mean, and the differences between its sensors, vary by different amounts.
        of_mean = groups * (errors.mean(axis=1) ** 2).sum(axis=1)
        squares = np.array([of_mean, (errors**2).sum(axis=(1, 2)) - of_mean])[..., None]
        counts = np.array([c, c * (groups - 1)])[:, None, None]
        each = -(squares / self._variances + counts * np.log(2 * np.pi * self._variances)) / 2
        prior = _MEMORY * self._log_weights
        posterior = prior + each
        self._log_weights = np.maximum(posterior - posterior.max(axis=(1, 2), keepdims=True), -10.0)
        return _log_total(posterior) - _log_total(prior)


def first_log_likelihood(values: Floats) -> float:
    """Of (g, c) readings, with none before them."""
    groups, c = values.shape
    total = c * (np.log(2 * np.pi * groups * _INDOORS**2) + 1)
    if groups > 1:
        variance = max(float(values.var(axis=0, ddof=1).mean()), 1e-12)
        total += c * (groups - 1) * (np.log(2 * np.pi * variance) + 1)
    return float(-total / 2)


def _log_total(log_weights: Floats) -> float:
    return float(np.logaddexp.reduce(log_weights.reshape(2, -1), axis=1).sum())
