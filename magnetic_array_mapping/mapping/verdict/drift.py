"""Poses that drift, and were mapped as if each had an error of its own."""

from __future__ import annotations

from ...estimation.loop_record import Loops
from ...settings import Settings
from ...survey.keyframes import Keyframes
from .. import odometry_step
from .crossings import find_crossings
from .finding import Finding
from .tracks import tracks_of


def corrected(loops: Loops | None) -> Finding | None:
    """Drift that no setting stated, and that loop closure has found and taken out."""
    if loops is None or not loops.summary["found_from_data"] or loops.summary["kept_measured"]:
        return None
    metres = loops.summary["rms_correction"]
    text = (
        f"The poses drift, though the settings do not say so; closing loops moved them by "
        f"{metres:.2f} m RMS. Set pose.errors to drift."
    )
    return Finding("drift", text, spoils_map=False, details={"metres": metres})


def overlooked(keyframes: Keyframes, settings: Settings, most_misfit: float) -> Finding | None:
    """The estimator's own test, if the settings have turned it off. It costs as much, too.

    The drift counts only if without it, the passes' misfit is below `most_misfit`.
    """
    if odometry_step.seeks_loops(settings):
        return None
    as_they_are = settings.updated({"self_calibration": False, "loops.origins": "auto"})
    if (followed := odometry_step.drift_in(keyframes, as_they_are)) is None:
        return None
    closed = followed.estimate.keyframes
    tracks = tracks_of(closed)
    if tracks and len(pairs := find_crossings(tracks)[0]) and pairs.misfit() > most_misfit:
        return None
    metres = float(followed.moves(keyframes).max())
    text = (
        "The poses drift, but their errors were taken as independent: the readings show places "
        f"that were passed twice, and the path is up to {metres:.1f} m off. Set pose.errors to "
        "drift, and leave method, refine_poses and loops.close at their defaults."
    )
    return Finding("drift", text, details={"metres": metres})


def remaining() -> Finding:
    text = (
        "The likeliest cause is drift of the poses that closing loops could not take out. Drive "
        "some stretches twice along the same line, or use a better pose source."
    )
    return Finding("drift", text)
