"""The estimator's run on poses that drift, as the first step of the full solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools
from ..common.progress import announced
from ..common.tally import Tally
from ..estimation.calibration.reading_out import is_plausible
from ..estimation.estimate import Estimate
from ..estimation.from_odometry import Followed, Odometry, follow
from ..estimation.loop_record import Loops
from ..poses.drift_rates import USUAL_RATES, DriftRates, drift_rates
from ..recognition.detection import LEAST_MISS, misses_loops
from ..recognition.track import track_of
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import axes_check, odometry_report
from .calibration_step import terms_for

_MOST_CURL = 0.45  # of the gradient; past it the vectors' axes mislead more than they tell


@dataclass(frozen=True)
class Closed:
    keyframes: Keyframes
    """Those that are joined, at their corrected poses."""
    rates: DriftRates | None
    """None if the poses do not drift."""
    loops: Loops | None = None
    estimate: Estimate | None = None


@announced("Correcting the path")
def close(keyframes: Keyframes, settings: Settings, tally: Tally) -> Closed:
    """`keyframes` are those in use."""
    stated, followed = drift_rates(keyframes, settings.pose), followed_path(keyframes, settings)
    is_news = stated is None and settings.loops.origins != "separate"
    odometry_report.warn(keyframes, followed, is_news, tally)
    if followed is None:
        return Closed(keyframes, stated)
    rates, loops, joined = None, None, followed.joined
    if settings.pose.errors != "independent":
        rates = DriftRates(*followed.rates, from_covariance=bool(stated and stated.from_covariance))
    if settings.loops.close:
        summary = odometry_report.summary(keyframes, followed, found_from_data=stated is None)
        loops = Loops((np.cumsum(joined) - 1)[followed.loops], summary, joined)
    return Closed(followed.estimate.keyframes, rates, loops, followed.estimate)


def without_unjoined(used: Bools, loops: Loops | None) -> Bools:
    """The readings in use, less those of recordings that the solve could not join."""
    if loops is None or loops.joined is None:
        return used
    used = used.copy()
    used[np.flatnonzero(used.any(axis=1))[~loops.joined]] = False
    return used


def is_refining(settings: Settings) -> bool:
    return settings.refine_poses and settings.method == "array_nigp"


def seeks_loops(settings: Settings) -> bool:
    may_move = settings.pose.errors != "independent" or settings.loops.origins == "separate"
    return settings.loops.close and is_refining(settings) and may_move


def followed_path(keyframes: Keyframes, settings: Settings) -> Followed | None:
    """None if the poses do not drift, or are not to be corrected."""
    pose, stated, seeks = (
        settings.pose,
        drift_rates(keyframes, settings.pose),
        seeks_loops(settings),
    )
    if not (seeks or (stated and is_refining(settings))):
        return None
    if not stated and settings.loops.origins != "separate":
        return drift_in(keyframes, settings)
    is_given = pose.position_drift is not None, pose.heading_drift is not None
    odometry = Odometry(
        stated or USUAL_RATES, is_given, settings.loops.origins if seeks else "shared", seeks
    )
    if pose.errors == "independent":  # each recording only moves as a whole
        odometry = replace(odometry, expected=DriftRates(0.0, 0.0, False), is_given=(True, True))
    return _follow(keyframes, odometry, settings)


def drift_in(keyframes: Keyframes, settings: Settings) -> Followed | None:
    """For poses that nothing says to drift. None unless the readings show it clearly."""
    if not misses_loops(keyframes):
        return None
    followed = _follow(keyframes, Odometry(USUAL_RATES, origins=settings.loops.origins), settings)
    is_borne_out = len(followed.loops) and followed.moves(keyframes).max() > LEAST_MISS
    return followed if is_borne_out else None


def _follow(keyframes: Keyframes, odometry: Odometry, settings: Settings) -> Followed:
    """By the vectors whatever the map's model is, unless they are not those of a field."""

    def by(channels: int) -> Followed:
        terms = terms_for(keyframes, channels, settings)
        return follow(keyframes, odometry, channels, terms, settings.iteration.max_rounds)

    if not track_of(keyframes).has_direction or axes_check.turned_sensors(keyframes):
        return by(1)
    by_vectors = by(3)
    if (found := by_vectors.estimate.calibration) and not is_plausible(found.errors):
        return by(1)
    if by_vectors.estimate.prior.curl_share < _MOST_CURL:
        return by_vectors
    by_magnitudes = by(1)
    return by_magnitudes if 2 * by_magnitudes.linked_share > by_vectors.linked_share else by_vectors
