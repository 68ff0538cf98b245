"""The extended Kalman filter that corrects many hypotheses at once with a step's readings.

A reading is the map's mean, plus the robot's bias, plus errors that last along the path, plus
noise. All but the noise are shared by the array's sensors, as is the error of the pose.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..gp import lasting
from .atlas import Chart
from .hypotheses import BIAS, LASTING, MAP_ERROR, POSITION, SIZE, YAW, Hypotheses
from .lookup import Lookup, Sample
from .motion import Motion
from .steps import Step, about_vertical

_MAP_ERROR_LENGTH = 1.5  # length scales
_BIAS_DRIFT = 0.02  # microtesla per root metre
_SCALE_DRIFT, _VEER_DRIFT = 5e-4, 1e-4  # per root metre; floors and loads differ
_VAGUE = 0.8  # length scales
_CALMING = 1.0  # length scales of travel over which a disturbance is forgotten
# The mean square of 1 or 3 standard normal values, which they exceed once in fifty times.
_SURPRISE = {1: 5.4, 3: 3.3}
_LEAST_ROUGHNESS = {1: 0.3, 3: 0.03}  # of the signal's variance, by the number of channels
_DISTURBANCE_GAIN = 4.0  # steel shows first by its faint edge, so more is expected than is seen


class Fit(NamedTuple):
    """How a step's readings suit each of k hypotheses."""

    log_likelihoods: Floats
    information: Floats
    """The map's, at the array."""
    misses: Floats
    """Microtesla between the array's mean reading and the map."""
    surprises: Floats
    """Their squares, over what the errors of a map that still holds seldom exceed."""
    is_contradicted: Bools
    """The mean reading is a surprise, or the differences between the sensors are."""


class Kalman:
    def __init__(
        self, chart: Chart, lookup: Lookup, motion: Motion, lasting_share: float = 1.0
    ) -> None:
        self.lasting_covariance = lasting_share * chart.lasting_covariance
        self.chart, self._lookup, self.motion = chart, lookup, motion
        c = chart.channels
        self._lasting = slice(LASTING, LASTING + c)
        self._map_error = slice(MAP_ERROR, MAP_ERROR + c)

    def advance(self, hypotheses: Hypotheses, last: Step, step: Step) -> Fit:
        self._predict(hypotheses, last, step)
        return self._correct(hypotheses, step)

    def _predict(self, hypotheses: Hypotheses, last: Step, step: Step) -> None:
        chart, travel = self.chart, step.travel - last.travel
        means, covariances = self.motion.carried(
            hypotheses.means,
            hypotheses.covariances,
            (step.position - last.position)[None],
            np.array([travel]),
            np.array([step.turning - last.turning]),
        )
        # A turn on the spot renews the errors too, so that readings never count for nothing.
        moved = travel + np.linalg.norm(step.arms[0] - last.arms[0])
        kept, fresh = np.ones(SIZE), np.zeros((SIZE, SIZE))
        kept[self._lasting] = np.exp(-moved / lasting.LENGTH)
        kept[self._map_error] = np.exp(-moved / (_MAP_ERROR_LENGTH * chart.length_scale))
        drifts = np.array([0.0] * 4 + [_SCALE_DRIFT, _VEER_DRIFT] + [_BIAS_DRIFT] * 3 + [0.0] * 6)
        np.fill_diagonal(fresh, 1 - kept**2 + drifts**2 * travel)
        fresh[self._lasting, self._lasting] = self.lasting_covariance * (1 - kept[LASTING] ** 2)
        hypotheses.means[:] = means * kept
        hypotheses.covariances[:] = covariances * np.outer(kept, kept) + fresh

        calming = np.exp(-moved / (_CALMING * chart.length_scale))
        self._loosen(hypotheses, hypotheses.disturbances * (1 - calming**2))
        hypotheses.disturbances[:] *= calming
        hypotheses.scatters[:] *= calming

    def _correct(self, hypotheses: Hypotheses, step: Step) -> Fit:
        count, c = len(hypotheses), self.chart.channels
        misses, jacobians, field = self._linearised(hypotheses, step)
        shared, own = self._noise(hypotheses, step, field)
        # A pose that is vague by a length scale learns nothing from the gradient at its middle.
        is_vague = hypotheses.spreads() > _VAGUE * self.chart.length_scale
        jacobians[is_vague, ..., POSITION] = 0.0
        shared[is_vague] += self.chart.signal_std**2 * np.eye(c)
        own[is_vague] += self.chart.signal_std**2 * (len(step.arms) > 1)
        scatters = hypotheses.scatters.copy()
        surprises = self._allow_for_change(hypotheses, misses, jacobians, field, shared, own)
        own += hypotheses.scatters[:, None, None]

        jacobians[..., self._lasting] = np.eye(c)
        jacobians[..., self._map_error] = np.sqrt(field.variance)[..., None] * np.eye(c)
        jacobians = jacobians.reshape(count, -1, SIZE)
        innovations = (
            misses.reshape(count, -1, 1)
            - jacobians[..., LASTING:] @ hypotheses.means[:, LASTING:, None]
        )
        cross = jacobians @ hypotheses.covariances
        spread = cross @ jacobians.transpose(0, 2, 1) + np.tile(shared, (len(step.arms),) * 2)
        spread += own.reshape(count, -1, 1) * np.eye(spread.shape[1])
        solved = np.linalg.solve(spread, np.concatenate([innovations, cross], axis=2))
        update = cross.transpose(0, 2, 1) @ solved
        hypotheses.means[:] += update[..., 0]
        covariances = hypotheses.covariances - update[..., 1:]
        hypotheses.covariances[:] = (covariances + covariances.transpose(0, 2, 1)) / 2

        squares = (innovations[..., 0] * solved[..., 0]).sum(axis=1)
        log_likelihoods = -(squares + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2
        sizes = np.linalg.norm(misses.mean(axis=1), axis=1)
        is_contradicted = (surprises > 1) | (hypotheses.scatters > scatters)
        information = field.information.mean(axis=1)
        return Fit(log_likelihoods, information, sizes, surprises, is_contradicted)

    def _linearised(self, hypotheses: Hypotheses, step: Step) -> tuple[Floats, Floats, Sample]:
        """(k, g, c) readings less the bias and the map, and how pose and bias explain them."""
        means, turns = hypotheses.means, about_vertical(hypotheses.means[:, YAW])
        arms = step.arms @ turns.transpose(0, 2, 1)
        if step.sensors is None:
            field = self._lookup.at(means[:, None, POSITION] + arms)
        else:  # the field curves within a group, which is worth a centimetre
            each = self._lookup.at(
                means[:, None, POSITION] + step.sensors[0] @ turns.transpose(0, 2, 1)
            )
            field = Sample(*(np.einsum("gm,km...->kg...", step.sensors[1], part) for part in each))
        jacobians = np.zeros((*field.mean.shape, SIZE))
        jacobians[..., POSITION] = field.gradient
        jacobians[..., YAW] = (
            field.gradient[..., 1] * arms[..., :1] - field.gradient[..., 0] * arms[..., 1:2]
        )
        values = step.values - np.einsum("gcb,kb->kgc", step.bias_response, means[:, BIAS])
        jacobians[..., BIAS] = step.bias_response
        if self.chart.channels == 3:
            values = values @ turns.transpose(0, 2, 1)
            jacobians[..., BIAS] = turns[:, None] @ step.bias_response
            # Where the map does not know the field, it is no compass either.
            compass = field.mean * (field.information[..., None] > 0.05)
            jacobians[..., 0, YAW] += compass[..., 1]
            jacobians[..., 1, YAW] -= compass[..., 0]
        return values - field.mean, jacobians, field

    def _noise(self, hypotheses: Hypotheses, step: Step, field: Sample) -> tuple[Floats, Floats]:
        """The (k, c, c) covariance that the sensors share, and each group's (k, g, c) variance."""
        chart, covariances = self.chart, hypotheses.covariances
        unsure = (covariances[:, 0, 0] + covariances[:, 1, 1]) / chart.length_scale**2
        # The field curves within the pose's uncertainty, which the gradient does not tell.
        # It curves most where it is steep, though one channel may be level on a sharp crest.
        steepness = chart.length_scale**2 * (field.gradient[..., :2] ** 2).mean(axis=(1, 2, 3))
        rough = steepness + _LEAST_ROUGHNESS[chart.channels] * chart.signal_std**2
        curved = np.minimum(rough * unsure**2 / 2, chart.signal_std**2)
        shared = curved[:, None, None] * np.eye(chart.channels)
        if chart.channels == 3 and step.tilt_variance:
            tilted = np.cross(np.eye(3)[:2], field.mean.mean(axis=1)[:, None])
            shared += step.tilt_variance * tilted.transpose(0, 2, 1) @ tilted
        # What is shared at the array's middle is less so towards its rim.
        rim = np.sum((step.arms - step.arms.mean(axis=0)) ** 2, axis=1) / chart.length_scale**2
        differing = 4 * field.variance + (rough * np.minimum(unsure, 1.0))[:, None, None]
        white = chart.white_variance / step.counts
        own = white[:, None] + np.minimum(rim, 0.25)[:, None] * differing
        return shared, own

    def _allow_for_change(
        self,
        hypotheses: Hypotheses,
        misses: Floats,
        jacobians: Floats,
        field: Sample,
        shared: Floats,
        own: Floats,
    ) -> Floats:
        """Blame on the building what the pose's uncertainty cannot explain; returns surprises.

        This comes before the correction, so that steel cannot drag the pose along.
        """
        groups, c = misses.shape[1:]
        explained = ((jacobians @ hypotheses.covariances[:, None]) * jacobians).sum(axis=3)
        usual = (explained + field.variance + own / groups).mean(axis=1)
        usual += np.einsum("kcc->kc", shared) + self.chart.lasting_covariance.diagonal()
        mean = misses.mean(axis=1)
        surprises = (mean**2 / usual).mean(axis=1) / _SURPRISE[c]
        excess = _DISTURBANCE_GAIN * (surprises - 1) * usual.mean(axis=1)
        added = np.maximum(excess - hypotheses.disturbances, 0.0)
        hypotheses.disturbances[:] += added
        self._loosen(hypotheses, added)
        if groups > 1:
            apart = jacobians - jacobians.mean(axis=1, keepdims=True)
            expected = ((apart @ hypotheses.covariances[:, None]) * apart).sum(axis=3) + own
            excess = ((misses - mean[:, None]) ** 2 - _SURPRISE[3] * expected).mean(axis=(1, 2))
            hypotheses.scatters[:] = np.maximum(hypotheses.scatters, _DISTURBANCE_GAIN * excess)
        return np.asarray(surprises)

    def _loosen(self, hypotheses: Hypotheses, variances: Floats) -> None:
        block = variances[:, None, None] * np.eye(self.chart.channels)
        hypotheses.covariances[:, self._lasting, self._lasting] += block
