"""What the correction of odometry says of itself, in warnings and in the report."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Ints
from ..common.tally import Tally
from ..estimation.from_odometry import Followed
from ..survey.keyframes import Keyframes
from ..survey.origins import restarts

KEPT_MEASURED = "the readings show no correction that is likely to improve it"
_WARNINGS = ("drift_found", "not_joined", "join_assumed")


def summary(keyframes: Keyframes, followed: Followed, found_from_data: bool) -> dict[str, Any]:
    assert followed.estimate.covariances is not None
    variances = np.einsum("nii->i", followed.estimate.covariances) / followed.joined.sum()
    return {
        "count": len(followed.loops),
        "kept_measured": None if followed.is_moved else KEPT_MEASURED,
        "found_from_data": found_from_data,
        "unjoined": _numbers(keyframes, np.flatnonzero(~followed.joined)),
        "restarts": keyframes.times[restarts(keyframes.positions) & ~keyframes.starts].tolist(),
        "rms_correction": float(np.sqrt(np.mean(followed.moves(keyframes) ** 2))),
        "position_drift": followed.rates[0],
        "heading_drift": followed.rates[1],
        "position_std": float(np.sqrt(variances[:2].sum())),
        "heading_std": float(np.sqrt(variances[5])),
        "odometry": followed.steady_errors,
    }


def warn(keyframes: Keyframes, followed: Followed | None, is_news: bool, tally: Tally) -> None:
    """Gives the warnings that hold for this solve, and withdraws an earlier solve's others."""
    messages = _messages(keyframes, followed, is_news) if followed else {}
    for key in _WARNINGS:
        if key in messages:
            tally.warn(messages[key], key=key)
        else:
            tally.withdraw(key)
    tally.recount("frames", "not_joined", int((~followed.joined).sum()) if followed else 0)


def _messages(keyframes: Keyframes, followed: Followed, is_news: bool) -> dict[str, str]:
    messages = {}
    if is_news:
        furthest = followed.moves(keyframes).max()
        messages["drift_found"] = (
            f"The poses drift: the readings show places that were passed twice, and correct the "
            f"path by up to {furthest:.1f} m. Set pose.errors to drift to confirm this, or to "
            "independent to keep the poses."
        )
    if unjoined := _numbers(keyframes, np.flatnonzero(~followed.joined)):
        is_partly = bool(set(unjoined) & set(_numbers(keyframes, np.flatnonzero(followed.joined))))
        part = ", after a restart of its odometry," * is_partly
        messages["not_joined"] = (
            f"{_named(unjoined)}{part} could not be joined to the first, and stays out of the map; "
            "its keyframes are saved. Drive 10 m or more along a mapped route. If all recordings "
            "are in one frame, set loops.origins to shared."
        )
    if assumed := _numbers(keyframes, followed.assumed):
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
