"""The sizes of the graph's random errors, which are learned: the drift rates and a few factors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from .least_squares import LeastSquares
from .matches import Matches

FIXED, POSITION, HEADING, COMPASS, MOTION, ALONG, ACROSS, TURN, CROSSING, AHEAD, BESIDE = range(11)
TURNING, SLIDING, STRETCHING = _STEADY = range(11, 14)
_COUNT = 14
DRIFT = [POSITION, HEADING]
PAIRS = (AHEAD, BESIDE)
ODOMETRY = (POSITION, POSITION, HEADING)
STRETCHES = (ALONG, ACROSS, TURN)
CROSSINGS = (CROSSING, CROSSING, CROSSING)

_GENEROUS = (0.07, 0.015)  # per root metre: poor odometry, so that no true loop is ruled out
_GENEROUS_BESIDE, _LEAST_BESIDE = 2.0, 0.2  # of the play: until it is learned, and at least
_LEAST_RATE = 1e-4
_RATE_SPREAD, _FACTOR_SPREAD, _STEADY_SPREAD = 1.5, 0.5, 3.0  # of the logs' priors
# Neighbouring measurements share their errors, which a fit takes for precision.
_LEAST_FACTOR = 1.0
_MOST_STEADY = 2.0  # times their usual size; more is likelier a fault in what measures them
# Loops state their errors cautiously, and so take some of the drift for their own error.
# Some of the heading's also passes for a gyro bias.
_UNSEEN_DRIFT = (1.4, 2.0)
_DRAWS = 12


@dataclass(frozen=True)
class Rates:
    """What is expected of the drift, per root metre of travel."""

    position: float
    heading: float
    is_position_given: bool = False
    is_heading_given: bool = False

    @property
    def slides(self) -> bool:
        return self.position > 0

    @property
    def turns(self) -> bool:
        return self.heading > 0


def usual(rates: Rates) -> Floats:
    return _prior(rates)[0]


def generous(rates: Rates) -> Floats:
    """The scales to search for loops with."""
    scales, spreads = _prior(rates)
    for group, rate in zip((POSITION, HEADING), _GENEROUS, strict=True):
        scales[group] = max(scales[group], rate) if spreads[group] else scales[group]
    scales[BESIDE] = _GENEROUS_BESIDE
    return scales


def learned(system: LeastSquares, scales: Floats, rates: Rates) -> Floats:
    least = np.full(len(scales), _LEAST_FACTOR)
    least[[POSITION, HEADING, *_STEADY]] = _LEAST_RATE
    least[BESIDE] = _LEAST_BESIDE
    most = np.full(len(scales), np.inf)
    most[_STEADY] = _MOST_STEADY
    return np.clip(system.rescaled(scales, *_prior(rates), _DRAWS), least, most)


def widened(scales: Floats, rates: Rates) -> Floats:
    """With the learned drift rates as large as they are in truth."""
    widened = scales.copy()
    widened[DRIFT] *= np.where(_prior(rates)[1][DRIFT] > 0, _UNSEEN_DRIFT, 1.0)
    return widened


def without_steady(scales: Floats) -> Floats:
    return np.where(np.isin(np.arange(_COUNT), _STEADY), _LEAST_RATE, scales)


def of_loops(matches: Matches) -> Ints:
    """(k, 3) each row's scale."""
    return np.where(matches.directions[:, None] == 0, CROSSINGS, STRETCHES)


def _prior(rates: Rates) -> tuple[Floats, Floats]:
    means, spreads = np.ones(_COUNT), np.full(_COUNT, _FACTOR_SPREAD)
    means[DRIFT] = np.maximum([rates.position, rates.heading], _LEAST_RATE)
    spreads[FIXED], spreads[list(PAIRS)], spreads[_STEADY] = 0.0, _RATE_SPREAD, _STEADY_SPREAD
    spreads[POSITION] = 0.0 if rates.is_position_given else _RATE_SPREAD
    spreads[HEADING] = 0.0 if rates.is_heading_given else _RATE_SPREAD
    return means, spreads
