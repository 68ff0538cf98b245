"""Loop closure as a step of the full solve: it runs first, and hands on a corrected path."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Ints
from ..common.progress import announced
from ..common.tally import Tally
from ..poses.drift_rates import USUAL_RATES, DriftRates, drift_rates
from ..refinement.loops.checks import FITS_WORSE
from ..refinement.loops.closing import close_loops
from ..refinement.loops.closure import Closure, Loops
from ..refinement.loops.scales import Rates
from ..refinement.spread import DriftSpread
from ..settings import Settings
from ..survey.keyframes import Keyframes

_WARNINGS = ("drift_found", "loops_kept", "not_joined", "join_assumed")


@dataclass(frozen=True)
class Closed:
    keyframes: Keyframes
    """Those that are joined, at their corrected poses."""
    rates: DriftRates | None
    """The drift that refinement on the map is to expect."""
    loops: Loops | None = None
    """None if the poses do not drift."""
    spread: DriftSpread | None = None
    """What loop closure leaves uncertain."""
    has_neighbours: bool = True
    """Some pass comes within the field's reach of another."""


@announced("Looking for loops")
def close(keyframes: Keyframes, settings: Settings, tally: Tally) -> Closed:
    """`keyframes` are those in use."""
    stated, closure = drift_rates(keyframes, settings.pose), closure_of(keyframes, settings)
    _warn(keyframes, closure, stated is None and settings.loops.origins != "separate", tally)
    if closure is None:
        return Closed(keyframes, stated)

    joined = closure.joined
    corrected = replace(keyframes, positions=closure.positions, quaternions=closure.quaternions)
    rates, spread, pose = stated, None, settings.pose
    if closure.rates and (remaining := closure.remaining):
        covariances = remaining.covariances
        spread = DriftSpread(
            closure.positions[remaining.keyframes], covariances[:, :2, :2], covariances[:, 2, 2]
        )
        from_covariance = stated is not None and stated.from_covariance
        closed_to = remaining.between_passes if len(closure.loops) else None
        position, heading = closure.rates
        if closure.kept_measured and stated:  # nothing has borne out that the drift is larger
            position, heading = min(position, stated.position), min(heading, stated.heading)
        if pose.errors != "independent":
            rates = DriftRates(position, heading, from_covariance, closed_to)
    loops = Loops(
        (np.cumsum(joined) - 1)[closure.loops], _summary(keyframes, closure, stated), joined
    )
    corrected = corrected if joined.all() else corrected[joined]
    return Closed(corrected, rates, loops, spread, closure.has_neighbours)


def without_unjoined(used: Bools, loops: Loops | None) -> Bools:
    """The readings in use, less those of recordings that the solve could not join."""
    if loops is None or loops.joined is None:
        return used
    used = used.copy()
    used[np.flatnonzero(used.any(axis=1))[~loops.joined]] = False
    return used


def is_wanted(settings: Settings) -> bool:
    may_move = settings.pose.errors != "independent" or settings.loops.origins == "separate"
    is_refining = settings.refine_poses and settings.method == "array_nigp"
    return settings.loops.close and is_refining and may_move


def closure_of(keyframes: Keyframes, settings: Settings) -> Closure | None:
    if not is_wanted(settings):
        return None
    pose, origins = settings.pose, settings.loops.origins
    stated = drift_rates(keyframes, pose)
    expected = stated or USUAL_RATES
    are_given = pose.position_drift is not None, pose.heading_drift is not None
    rates = Rates(expected.position, expected.heading, *are_given)
    if pose.errors == "independent":  # each recording only moves as a whole
        rates = Rates(0.0, 0.0, True, True)
    return close_loops(keyframes, rates, stated is not None or origins == "separate", origins)


def _summary(keyframes: Keyframes, closure: Closure, stated: DriftRates | None) -> dict[str, Any]:
    moves = np.linalg.norm(closure.positions - keyframes.positions, axis=1)[closure.joined]
    position, heading = closure.rates or (None, None)
    remaining = closure.remaining
    return {
        "count": len(closure.loops),
        "kept_measured": closure.kept_measured,
        "found_from_data": stated is None,
        "unjoined": _numbers(keyframes, np.flatnonzero(~closure.joined)),
        "rms_correction": float(np.sqrt(np.mean(moves**2))),
        "position_drift": position,
        "heading_drift": heading,
        "position_std": remaining and remaining.position_std(),
        "heading_std": remaining and remaining.heading_std(),
        "odometry": [asdict(errors) for errors in closure.steady_errors],
    }


def _warn(keyframes: Keyframes, closure: Closure | None, is_news: bool, tally: Tally) -> None:
    """Gives the warnings that hold for this solve, and withdraws an earlier solve's others."""
    messages = _messages(keyframes, closure, is_news) if closure else {}
    for key in _WARNINGS:
        if key in messages:
            tally.warn(messages[key], key=key)
        else:
            tally.withdraw(key)
    tally.recount("frames", "not_joined", int((~closure.joined).sum()) if closure else 0)


def _messages(keyframes: Keyframes, closure: Closure, is_news: bool) -> dict[str, str]:
    messages = {}
    if is_news:
        furthest = np.linalg.norm(closure.positions - keyframes.positions, axis=1).max()
        messages["drift_found"] = (
            f"The poses drift: the readings show places that were passed twice, and correct the "
            f"path by up to {furthest:.1f} m. Set pose.errors to drift to confirm this, or to "
            "independent to keep the poses."
        )
    if closure.kept_measured == FITS_WORSE:
        messages["loops_kept"] = (
            f"No loop was closed, because {FITS_WORSE} than the measured one. The drift remains. "
            "Drive some stretches twice along the same line, away from repeating structures."
        )
    if unjoined := _numbers(keyframes, np.flatnonzero(~closure.joined)):
        messages["not_joined"] = (
            f"{_named(unjoined)} could not be joined to the first, and stays out of the map; its "
            "keyframes are saved. Drive 10 m or more along a mapped route. If all recordings are "
            "in one frame, set loops.origins to shared."
        )
    if assumed := _numbers(keyframes, np.array(closure.assumed, np.int64)):
        messages["join_assumed"] = (
            f"{_named(assumed)} shares no loop with the others, and is mapped where its poses say. "
            "If its odometry has an origin of its own, set loops.origins to separate."
        )
    return messages


def _numbers(keyframes: Keyframes, rows: Ints) -> list[int]:
    """Of the recordings that these keyframes are in, counted from 1."""
    return [int(number) + 1 for number in np.unique(keyframes.recordings()[rows])]


def _named(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers))
    return f"Recording {listed}" if len(numbers) == 1 else f"Each of the recordings {listed}"
