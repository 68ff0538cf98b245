"""Variance inflation: the extra noise of a frame whose place on the map is not yet sure.

Gauss-Newton trusts its linearisation. Each part here stands for one way in which that fails.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.iteration import SETTLED
from ..gp.model import FieldModel
from ..gp.noise import Observations, curvature_variance

_FADE = 0.5  # of the blur, each round: slow enough for the poses to follow the sharpening map
_SHARP = 0.25  # of the noise's variance: a blur below it no longer shows in the map
_MISFIT_WEIGHT = 3.0  # with less, a frame on the wrong hill raises a hill of its own in the map
_CHANCE = 4.0  # standard deviations by which noise alone may raise a frame's mean squared residual
# A frame is lost if it misses the map by this much, in standard deviations of each. The signal's
# share allows for what the kernel cannot fit in a precise survey.
_LOST_BY_NOISE, _LOST_BY_SIGNAL = 2.0, 0.07
_FEW_FRAMES, _MANY_FRAMES = 3, 48  # within a length scale of the array; see `_loneliness`


class Inflation:
    def __init__(
        self,
        observations: Observations,
        context: Evidence | None,
        model: FieldModel,
    ) -> None:
        scales = model.hyperparameters
        self._noise, self._signal = scales.noise_std**2, scales.signal_std**2
        if model.lasting is not None:
            self._noise += float(model.lasting.stand_in(observations.values.shape[1]).mean())
        self._loneliness = _loneliness(observations, context, scales.length_scale)
        self._misfits = np.zeros(len(observations))
        blur = np.minimum(observations.shift_variances() / scales.length_scale**2, 1.0)
        self.blur = self._signal * blur
        """(N,) fades from round to round, so the first maps are smooth and pull from afar."""

    def fade(self, kept: float = _FADE) -> None:
        self.blur = kept * self.blur

    def is_settled(self, move: float) -> bool:
        """Whether the map is sharp, and a move of so many length scales is lost in its noise."""
        is_sharp = np.median(self.blur) < _SHARP * self._noise
        return bool(is_sharp and move**2 * self._signal < SETTLED**2 * self._noise)

    def take_residuals(self, residuals: Floats) -> None:
        """(N, m c) of the readings from the map; NaN where one is missing."""
        by_chance = 1 + _CHANCE * np.sqrt(2 / np.isfinite(residuals).sum(axis=1))
        self._misfits = np.maximum(np.nanmean(residuals**2, axis=1) - by_chance * self._noise, 0.0)

    @property
    def lost_share(self) -> float:
        """The share of frames that found no place on the map."""
        most = _LOST_BY_NOISE**2 * self._noise + _LOST_BY_SIGNAL**2 * self._signal
        return float(np.mean(self._misfits > most))

    def variance(self) -> Floats:
        """(N, 1) from the blur, or from not fitting the map."""
        return np.maximum(self.blur, _MISFIT_WEIGHT * self._misfits)[:, None]

    def curvature(self, evidence: Evidence, roots: Floats) -> Floats:
        """(N, 1) from the field's second-order term, over the error that a pose may still have.

        `roots` are those of the frames' own errors, in length scales.
        """
        by_column = roots.transpose(0, 2, 1)
        remaining = roots @ np.linalg.solve(evidence.error_precision(), by_column)
        remaining += roots @ by_column * self._loneliness[:, None, None]
        return self._signal * curvature_variance(remaining)[:, None]


def _loneliness(
    observations: Observations, context: Evidence | None, length_scale: float
) -> Floats:
    """The share of its prior error that a frame keeps, as it helps make the map that places it.

    Among a few frames it keeps all of it, and among many none.
    """
    centres = observations.centres
    reach = length_scale + np.linalg.norm(observations.arms[0], axis=1).max()
    others = centres if context is None else np.vstack([centres, context.centres])
    distances = cKDTree(others).query(centres, _MANY_FRAMES, distance_upper_bound=reach)[0]
    return _FEW_FRAMES * (1 / np.isfinite(distances).sum(axis=1) - 1 / _MANY_FRAMES)
