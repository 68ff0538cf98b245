"""Grades a survey by how well its passes agree, and looks for the cause if they do not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...arrays import Floats
from ...common.progress import announced
from ...common.tally import Tally
from ...estimation.calibration.result import SelfCalibration
from ...estimation.loop_record import Loops
from ...maps.solution import Corrections
from ...settings import Settings
from ...survey.keyframes import Keyframes
from . import bias, disturbance, drift, lag
from .crossings import Crossings, find_crossings
from .finding import Finding
from .tracks import Tracks, tracks_of

_LEAST_PLACES = 5  # fewer crossings may agree or disagree by chance
_AGREEING = 0.7  # the misfit of passes that differ only by their tolerances
_SUSPECT = 1.4  # twice that
_HARMLESS, _POOR = 0.15, 0.5  # the passes' difference, as a share of the field's spread
_EXPLAINED = 0.65  # the share of the excess misfit that a cause must take away
_LIKELY = 0.45  # the same for the likeliest cause of a poor map, where none takes that much
_WITHOUT_DRIFT = 0.75  # of the misfit; loops alone leave more of it than the other causes' fits
_UNKNOWN = Finding(
    "unknown",
    "No single cause explains that. The likeliest is that the poses are less accurate than their "
    "covariance says; check them, the array's mount and the calibration, and that no steel moved.",
)


@dataclass(frozen=True)
class Verdict:
    grade: str
    """good, fair, poor, or unchecked if the path hardly crosses itself."""
    findings: tuple[Finding, ...] = ()
    """The likeliest cause first."""
    checked_share: float = 0.0
    crossing_rms: float | None = None
    field_spread: float | None = None

    def lines(self) -> list[str]:
        if self.crossing_rms is None:
            measured = (
                "The path hardly crosses itself, so no pass checks another. Drive across the "
                "lanes a few times."
            )
        else:
            measured = (
                f"Where passes cross, they differ by {self.crossing_rms:.2g} uT, in a field that "
                f"varies by {self.field_spread:.2g} uT. Crossings check {self.checked_share:.0%} "
                "of the path."
            )
        return [f"Verdict: {self.grade}. {measured}", *(found.text for found in self.findings)]

    def summary(self) -> dict[str, Any]:
        """For the report."""
        return {
            "grade": self.grade,
            "crossing_rms": self.crossing_rms,
            "field_spread": self.field_spread,
            "checked_share": self.checked_share,
            "causes": [{"cause": f.cause, "text": f.text, **f.details} for f in self.findings],
            "lines": self.lines(),
        }

    def warn(self, tally: Tally) -> None:
        if self.grade != "poor":
            tally.withdraw("verdict")
            return
        lead = "The map is poor" + ", as its passes disagree" * (self.crossing_rms is not None)
        tally.warn(f"{lead}. {self.findings[0].text}", key="verdict")


@announced("Comparing the passes")
def judge(
    keyframes: Keyframes,
    corrections: Corrections | None,
    loops: Loops | None,
    calibration: SelfCalibration | None,
    settings: Settings,
    known: Sequence[Finding] = (),
) -> Verdict:
    """Of the keyframes in use. `known` is what earlier steps have found."""
    findings = [*known, *filter(None, [drift.corrected(loops)])]
    if (tracks := tracks_of(_as_mapped(keyframes, corrections))) is None:
        return _verdict("unchecked", findings)
    known_lag = calibration.errors.lag.item() if calibration else 0.0
    crossings, checked_share = find_crossings(tracks)
    grade, cause = _grade(tracks, crossings), disturbance.from_steps(tracks)
    if grade in ("fair", "poor") and not any(finding.spoils_map for finding in findings):
        steady = [bias.from_crossings(tracks, crossings)]
        steady.append(lag.from_crossings(tracks, crossings, known_lag))
        # Simplest first. A bias or a lag also makes steps, where the robot turns.
        if not (cause := _first_to_explain(steady, crossings, _EXPLAINED) or cause):
            fits = [*steady, disturbance.from_crossings(tracks, crossings)]
            most = math.inf if grade == "poor" else _WITHOUT_DRIFT * crossings.misfit()
            cause = _first_to_explain(fits, crossings, _EXPLAINED)
            cause = cause or drift.overlooked(keyframes, settings, most)
            if cause is None and grade == "poor":
                likeliest = _first_to_explain(fits, crossings, _LIKELY)
                cause = drift.remaining() if loops else likeliest or _UNKNOWN
    findings += filter(None, [cause, lag.corrected(tracks, known_lag)])
    measured = () if grade == "unchecked" else (crossings.rms(), tracks.spread)
    return _verdict(grade, findings, checked_share, *measured)


def _grade(tracks: Tracks, crossings: Crossings) -> str:
    if crossings.places(tracks) < _LEAST_PLACES:
        return "unchecked"
    share = crossings.rms() / tracks.spread
    if crossings.misfit() <= _SUSPECT or share <= _HARMLESS:
        return "good"
    return "poor" if share > _POOR else "fair"


def _as_mapped(keyframes: Keyframes, corrections: Corrections | None) -> Keyframes:
    if corrections is None:
        return keyframes
    return replace(
        keyframes,
        positions=corrections.positions,
        quaternions=corrections.quaternions,
        magnitudes=keyframes.magnitudes - corrections.biases_of(keyframes.present.shape[1]),
    )


def _first_to_explain(
    fits: Sequence[tuple[Finding, Floats] | None], crossings: Crossings, share: float
) -> Finding | None:
    """Each fit is a cause with the differences that it leaves."""
    most = _AGREEING + (1 - share) * (crossings.misfit() - _AGREEING)
    return next((fit[0] for fit in fits if fit and crossings.misfit(fit[1]) < most), None)


def _verdict(grade: str, findings: list[Finding], *measured: float) -> Verdict:
    spoiling = [finding for finding in findings if finding.spoils_map]
    # What was corrected while another fault spoiled the readings may be only an effect of that.
    others = [
        f for f in findings if not f.spoils_map and (not spoiling or f.cause == "dead_sensor")
    ]
    return Verdict("poor" if spoiling else grade, (*spoiling, *others), *measured)
